"""The settings of the environments that read a user's data: tables and images."""
