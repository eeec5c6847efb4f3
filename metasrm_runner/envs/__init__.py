"""The environments: how priors and tasks are drawn, or replayed from a user's data."""
