"""Ways to spend a task's rounds that learners, base algorithms and baselines share."""
