"""The paper's empirical claims, the verdicts that our results give them, and the report."""
