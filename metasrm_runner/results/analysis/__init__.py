"""From stored rows to the numbers and tables that a user reads. plotting/ draws the numbers.

The modules share these terms:

    learner        An algorithm that gives each task a prior, from which its base algorithm pulls.
    baseline       An algorithm without a prior, and so without a base algorithm.
    oracle         The learner that is told the true prior.
    configuration  One algorithm on one problem, with all its settings. A `Record` describes it.
    series         The stored rows of one configuration, as a `Series`.
    problem        An environment with a horizon: m tasks of n rounds, with one pull in each round.
    rule           How an arm is recommended after a task's pulls. A baseline has its own rule.
    replay         A run of env=table, in which every seed plays the tasks of a user's data.
    trace          Every pull and every prior of a run's first few seeds.
    view           The user's choices of what a plot or a table shows, as a `View`.
    panel          One problem, with a curve for each algorithm. In a table, a curve is a row.
    free key       A key that varies along a curve, such as the key on the x axis.
    member         One of the configurations behind a curve. Members differ in the free key.
    linked key     A key whose value follows from that of the free key, as by an interpolation.
    figure         A YAML file of metasrm-figures, with its runs. It has one or more pictures.
"""
