defaults:
- _self_
- horizon: null
- env: gaussian
- alg: bmeta
- base: ts
recommend: auto
seeds: 100
first_seed: 0
trace: 0
output_dir: null
plot: true
jobs: null
block_size: null
backend: local
scheduler: null
worker_timeout: 60
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      alg: shifted,sh
      seeds: '2'
      horizon.tasks: '2'
      horizon.rounds: '9'
      plot: 'false'
      jobs: '1'
      +experiment: wide,grid
      output_dir: '''r'''
  searchpath:
  - file://PROJECT/mine
