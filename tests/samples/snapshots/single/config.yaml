recommend: auto
seeds: 2
first_seed: 0
output_dir: r
plot: false
jobs: 1
block_size: null
backend: local
scheduler: null
worker_timeout: 60
trace: 0
env:
  alias: scores
  _target_: metasrm_runner.data.table.Table
  label: Table
  default_horizon: table
  path: data/scores.csv
  minimize: false
  bounds: null
  history: false
  missing: drop
  layout: auto
  task_column: task
  arm_column: arm
  reward_column: reward
  successes_column: null
  trials: null
  se_column: null
  block_column: null
  step_column: null
  status_column: null
  features: null
  ignore_columns: null
  where: null
  file_is: null
  sheet: null
  decimal: auto
  encoding: null
  noise_sd: null
  task_sd: null
  meta_sd: null
  add_noise: false
alg:
  alias: shifted
  _target_: shifted.Shifted
  arm: 0
  notes: data/notes.txt
base:
  alias: ts
  _target_: metasrm_runner.base.ts.ThompsonSampling
  label: TS
  warmup: false
  shots: 1
horizon:
  tasks: 2
  rounds: 9
hydra:
  searchpath:
  - file://PROJECT/mine
