"""The environments: how priors and tasks are drawn."""
