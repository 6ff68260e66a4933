"""The language in which kernels are written: vectors, memory, loops and tiles."""
