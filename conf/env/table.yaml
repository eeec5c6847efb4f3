# Replay your own measurements.
_target_: metasrm_runner.data.table.Table  # the class is in envs/table.py
label: Table
default_horizon: table
path: ???             # CSV, TSV, xlsx, parquet, ARFF or JSON Lines; or a folder or pattern
minimize: false       # true for losses
bounds: null          # the metric's range, as in [0,100] or [0,null]; null: the advice guesses it
history: false        # true: play each task after seeing every row of all the others
missing: drop         # pairs without a measurement: drop, worst or error
layout: auto          # long: a row per measurement; wide: a row per task, a column per arm
task_column: task     # or several, as in [site,year]
arm_column: arm       # likewise
reward_column: reward
successes_column: null  # with trials, in place of the reward
trials: null          # a column or a number: the reward is a share of so many trials
se_column: null       # each row's standard error
block_column: null    # a day, plate or fold, or several columns: arms are compared inside blocks
step_column: null     # an epoch or iteration: only the last step of each task and arm counts
status_column: null   # says whether a run succeeded, failed, was pruned or is still running
features: null        # columns that describe the arm, as in [lr,depth] or ['params_*']
ignore_columns: null  # of a wide table, those that are not arms, as in [fold,date]
where: null           # keep the rows with these values, as in {metric: acc, fold: [0, 1]}
file_is: null         # arm or task, where path is a folder or a pattern
sheet: null           # of a workbook that has several
decimal: auto         # or point, comma
encoding: null        # null: UTF-8, UTF-16 or cp1252, whichever it is
noise_sd: null        # σ, as the learners assume it; null: the pooled sd within a task and arm
task_sd: null         # σ₀ and σ_q; null: each takes half the variance of all the means
meta_sd: null
add_noise: false      # true adds N(0, noise_sd²) to each pull, for a table of means
