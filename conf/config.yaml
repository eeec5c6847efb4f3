defaults:
  - _self_
  - horizon: null  # the environment's own, unless one is chosen
  - env: gaussian
  - alg: bmeta
  - base: ts

recommend: auto     # or proportional, most_pulled, posterior_mean
seeds: 100          # how many independent runs
first_seed: 0
trace: 0            # also record every pull and every task's prior for so many seeds
output_dir: null    # null: outputs/<date>/<time>. Name an earlier run's folder to resume it
metric: regret      # what is printed and drawn; or relative, rank, error, cumulative
plot: true
jobs: null          # workers; null: all cores
block_size: null    # seeds simulated and stored together; null: chosen by time and memory
backend: local      # or dask
scheduler: null     # Dask scheduler's address; null: start a local cluster
worker_timeout: 60  # seconds to wait while a Dask cluster has no worker
