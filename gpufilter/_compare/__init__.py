"""Scores the filters on a noisy image, and reports which did best."""
