"""Reading a user's table of measurements, however it was saved and laid out.

sources.py is the way in. formats.py opens the file as a grid of cells, layout.py finds the tasks,
arms and rewards in that grid, and the result is the `Entries` of entries.py.
"""
