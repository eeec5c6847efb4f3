"""Across tasks: the prior that the next task starts from."""
