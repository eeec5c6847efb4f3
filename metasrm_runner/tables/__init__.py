"""Reading a user's table of measurements, however it was saved and laid out.

`read_entries` in sources.py is the way in. A table goes through these steps:

1. formats/ opens a file or a DataFrame as a `Grid` (grid.py): titled columns of cells.
2. layout.py finds the tasks, arms and rewards in the grid, as the user's `ReadingKeys` (keys.py)
   describe them. The result is the `Entries` of entries.py. folders.py joins several files.
3. checks/ looks for signs of a misreading, and summary.py tells the user what was understood.

The advice starts from the entries. A replay (`env=table`) goes on:

4. arranging.py sorts the entries into `Measurements`, and holes.py deals with the pairs of task
   and arm that have none.

These words have one meaning throughout the package:

    title     the name of a column
    header    the list of all titles
    key       a setting that says how to read the table, such as `task_column`
    pair      a task and an arm
    repeats   the measurements of one pair
    block     the statistical term: a day, plate or fold that shifts all its measurements alike
    settings  an arm's values of the features
"""
