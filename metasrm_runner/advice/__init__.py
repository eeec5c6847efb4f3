"""Advice on a real task: from a table's rows to the model's cells, and the backtest."""
