_target_: metasrm_runner.optuna_sampler
earlier_studies:
  - {_target_: optuna.load_study, study_name: iris, storage: "sqlite:///studies.db"}
