"""Numerical tools: arrays, compilation, random numbers, small linear algebra and a mixed model."""
