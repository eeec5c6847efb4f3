"""Reading a user's table of measurements, however it was saved and laid out.

`read_entries` in sources.py is the way in. A table goes through these steps:

1. formats/ opens a file or a DataFrame as a `Grid` (grid.py): titled columns of cells.
2. reader.py finds the tasks, arms and rewards in the grid, as the user's `ReadingKeys` (keys.py)
   describe them. The result is the `Entries` of entries.py. folders.py joins several files.
3. checks/ looks for signs of a misreading, and summary.py tells the user what was understood.

`Advisor` starts from the entries. A *replay* (`env=table`) simulates on the table, and goes on:

4. arranging.py sorts the entries into `Measurements`, and holes.py deals with the pairs of task
   and arm that have none.

The package uses these words:

    arm        one of the options to choose between, such as a model or a variety
    task       one occasion of that choice, such as a data set or a site
    reward     what was measured
    role       "task", "arm" or "reward", as what a column holds
    entry      one cell that could hold a reward, with its task and its arm
    pair       a task and an arm
    repeats    the measurements of one pair
    block      the statistical term: a day, plate or fold that shifts all its measurements alike
    condition  a row's block, step or status
    settings   an arm's values of the features
    title      the name of a column; the header is the list of all titles
    key        a user's instruction on how to read the table, such as `task_column`
"""
