"""A user's own classes and objects: importing them, telling them apart, sending them away."""
