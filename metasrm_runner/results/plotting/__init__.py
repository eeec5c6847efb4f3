"""Pictures of stored results. analysis/ computes what they show."""
