"""A user's own classes and objects: importing them, hashing them, pickling them for workers."""
