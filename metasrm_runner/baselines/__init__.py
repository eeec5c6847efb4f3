"""Algorithms without a prior, chosen with `alg`: each names an arm by a rule of its own."""
