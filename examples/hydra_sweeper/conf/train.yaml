defaults:
  - override hydra/sweeper: optuna
  - override hydra/sweeper/sampler: metasrm
x: 0
best: 2
hydra:
  sweeper:
    storage: sqlite:///studies.db
    study_name: iris
    n_trials: 12
    params:
      x: interval(-9, 9)
