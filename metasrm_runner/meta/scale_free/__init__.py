"""Fitting the scale-free model to earlier tasks, for Auto-metaSRM."""
