"""Inside a task: which arm to pull."""
