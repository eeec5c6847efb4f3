"""Advice on what to measure next on a real task, from a history of earlier tasks.

`metasrm-suggest` (cli/suggest.py) and `Advisor` (advisor.py) take the same steps:

1. loading.py reads the table, and splits it into the history and the task at hand.
2. consultation.py takes each question or measurement from the user. arguments.py and
   observations.py check it, and known_arms.py and labels.py find the arm that is meant.
3. live_task.py holds the task at hand, and history.py the earlier tasks. Both keep their
   measurements as in rows.py, and give them to the statistical model in model/.
4. arm_tables.py turns the posterior into estimates, intervals and chances. remarks.py words the
   notes and warnings, from the facts in diagnostics.py.
5. wording.py prints the advice, pictures.py draws it, and sheet.py writes rows to fill in.

backtest.py and held_out.py try the advice on each earlier task, and studies/ offers it as a sampler
for Optuna.

Words in this package:

    arm           one of the options to choose between, known by a name
    place         an arm's index in the arrays of a task
    settings      an arm's value of each feature, such as (0.01, "adam"); () without features
    key           an option that says how to read the table, such as env.minimize
    pull          one measurement that is asked for; for a rate, one trial
    observation   one row or one call of `tell`; for a rate, it may hold many pulls
    reward        a measured value times the metric's `sign`, so that higher is always better
    exact         without noise, so that no arm is worth a second pull
    block         as in statistics: a day, plate or fold whose measurements share a shift
    pick          the arm that is recommended

An arm is *offered* if it is listed in the answers; other arms only teach about those. An offered
arm is *usable* unless it is ruled out or has only failed, and only a usable arm can be the pick. A
usable arm is *open* while it is worth another pull.
"""
