"""Reading a table of measurements, however it was saved and laid out."""
