"""From stored rows to the numbers and tables that a user reads. plotting/ draws the numbers.

The modules share these terms:

    configuration  One algorithm on one problem, with all its settings. A `Record` describes it.
    series         The stored rows of one configuration, as a `Series`.
    problem        An environment with a horizon: m tasks of n rounds each.
    panel          One problem, with a curve for each algorithm. In a table, a curve is a row.
    rule           How an arm is recommended after a task's pulls. A baseline has its own rule.
    replay         A run of env=table, in which every seed plays the tasks of a user's table.
    view           The user's choices of what a plot or a table shows, as a `View`.
"""
