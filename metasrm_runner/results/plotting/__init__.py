"""Pictures of stored results and of the advice. analysis/ computes what they show."""
