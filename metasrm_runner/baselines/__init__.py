"""Algorithms without a prior, chosen with `alg`: each also decides which arm it recommends."""
