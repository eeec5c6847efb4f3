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
base:
  alias: ts
  _target_: metasrm_runner.base.ts.ThompsonSampling
  label: TS
  warmup: false
  shots: 1
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      env: quiet,linear
      alg: further,fmeta
      alg.explore_share: 0.5,1
      horizon.rounds: '9'
      horizon.tasks: '2'
      env.meta_sd: '2'
  searchpath:
  - file://PROJECT/mine
