"""What to measure next on a real task: `Advisor`, its model, its backtest and its pictures."""
