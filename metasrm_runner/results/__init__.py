"""The stored results, and their statistics."""
