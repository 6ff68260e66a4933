"""Window reductions and prefix sums."""
