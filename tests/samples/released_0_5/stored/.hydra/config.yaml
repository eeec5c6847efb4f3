recommend: auto
seeds: 3
first_seed: 5
output_dir: stored
plot: false
jobs: 1
block_size: null
backend: local
scheduler: null
worker_timeout: 60
trace: 2
env:
  alias: gaussian
  _target_: metasrm_runner.envs.gaussian.GaussianBandits
  label: Gaussian
  arms: 3
  noise_sd: 10.0
  task_sd: 0.1
  meta_sd: 1.0
base:
  alias: ts
  _target_: metasrm_runner.base.ts.ThompsonSampling
  label: TS
  warmup: false
  shots: 1
horizon:
  tasks: 2
  rounds: 6
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      env.arms: 3,4
      alg: bmeta,sh
