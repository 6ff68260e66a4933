"""Launches order statistics. The tiles' numbers were modelled by `bench/gpu_profile.py`."""
