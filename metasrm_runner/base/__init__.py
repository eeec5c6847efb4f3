"""Base algorithms, which choose the pulls inside one task from the prior that they are given."""
