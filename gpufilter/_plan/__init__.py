"""Checks a call's arguments, and reduces any array to a canonical layout and a `Job`."""
