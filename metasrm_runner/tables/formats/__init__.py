"""Opening a file or a DataFrame as a `Grid` of cells. opener.py chooses the format's module."""
