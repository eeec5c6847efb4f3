"""From stored results to tables: for a terminal, a notebook or a paper."""
