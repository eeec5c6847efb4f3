"""The library: what Python programs call, and the commands too."""
