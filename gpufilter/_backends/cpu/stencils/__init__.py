"""Kernels that visit the neighbours of each pixel."""
