"""Advice on what to measure next on a real task, from a history of earlier tasks.

`metasrm-suggest` (cli/suggest.py) and `Advisor` (advisor.py) both work through a `Consultation`:

    consultation.py   takes each question or measurement, checks it, and puts it to the task
    loading.py        reads the table, and splits it into the history and the task at hand
    history.py        the earlier tasks, to which the model in model/ is fitted
    live_task.py      the task at hand: its measurements, its posterior, and the next pulls
    arm_tables.py     the task's estimates, intervals and chances as DataFrames
    remarks.py        notes and warnings on what the model assumes
    wording.py        the printed advice; pictures.py draws it, and sheet.py writes rows to fill in

backtest.py tries the advice on each earlier task, and studies/ offers it as a sampler for Optuna.

Words in this package:

    arm        one of the options to choose between, known by a name
    settings   an arm's value of each feature, such as (0.01, "adam"); () if there are no features
    pull       one measurement that is asked for; for a rate, one trial
    pick       the arm that is recommended
    on offer   an arm that may be asked for or picked; other arms only teach about these
    reward     a measured value times the metric's `sign`, so that higher is always better
    exact      without noise, so that no arm is worth a second pull
    block      as in statistics: a day, plate or fold whose measurements share a shift
"""
