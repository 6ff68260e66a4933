"""Filters files and folders: what `gpufilter run` does."""
