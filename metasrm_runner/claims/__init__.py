"""The paper's empirical claims, and verdicts on them computed from results."""
