"""What to measure next on a real task, by the backtest's own learner and policy."""
