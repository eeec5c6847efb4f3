"""From stored results to pictures and the report."""
