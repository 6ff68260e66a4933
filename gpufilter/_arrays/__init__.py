"""The boundary between users' containers and the NumPy and CuPy arrays that all else works on."""
