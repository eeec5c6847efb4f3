# What 62a1a53 adds: its new or changed Python names with their arguments, its changed YAML options,
# and the ids of configurations whose rows are not promised or not stored.
python:
  Advisor.against: [self, control]
  Advisor.plot: [self, backtest, control=]
  Advisor.tell: [self, arm, value, trials=, se=, block=]
  Results.learning: null
  Results.plot: [self, '**flags']
  Results.pulls: null
  Results.table: [self, format, metric, rule, against=]
  Results.tuned: [self, key]
  optuna_sampler: [earlier_studies, seed]
options:
  env/table: {_target_: metasrm_runner.data.table.Table, label: Table, default_horizon: table, path: '???',
    minimize: false, history: false, missing: drop, layout: auto, task_column: task, arm_column: arm,
    reward_column: reward, successes_column: null, trials: null, se_column: null, block_column: null,
    step_column: null, status_column: null, features: null, ignore_columns: null, where: null, file_is: null,
    sheet: null, decimal: auto, encoding: null, noise_sd: null, task_sd: null, meta_sd: null, add_noise: false}
  env/mnist: {_target_: metasrm_runner.data.mnist.Mnist, label: MNIST, default_horizon: mnist, path: null,
    labels: null, digit: 0, arms: 30, fresh_arms: true, noise_sd: 0.5, task_sd: 0.05, meta_sd: 0.5}
autometa_ids:
  env=table env.path=runs.csv env.step_column=epoch env.status_column=state env.block_column=fold alg=autometa: [
    581286d65cd8]
object_ids:
  the sampler as an argument: [857e2f985249]
  a task as an argument: [25bec4a48b0a]
  a problem and a need as arguments: [60af019e1e75, 7a59240629ad]
object_ids_where_enums_are_pickled_by_name:
  a problem and a need as arguments: [7a59240629ad, fcdead358fc6]
