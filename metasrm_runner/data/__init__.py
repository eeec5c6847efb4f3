"""Reading users' files into environments."""
