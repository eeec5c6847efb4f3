# What f77a2f2 adds: its new or changed Python names with their arguments, its changed YAML options,
# and the ids of configurations whose rows are not promised or not stored.
python:
  AdviceWarning: null
  Advisor: [history, minimize, task=, arms=, candidates=, task_column=, arm_column=, reward_column=, features=,
    block_column=, trials=, successes_column=, noise_sd=, bounds=, se_column=, step_column=, status_column=,
    where=, ignore_columns=, layout=, file_is=, sheet=, decimal=, encoding=, '**reading']
  Advisor.features: null
  Advisor.minimize: null
  Advisor.notes: null
  Bandit.allocate: [self, shares, rounds]
  BaseAlgorithm.caveats: [self, problem, horizon]
  Baseline.caveats: [self, problem, horizon]
  MetaLearner.caveats: [self, problem, horizon]
  MetaLearner.reveal_task_prior: [self, prior]
  Problem.binary: null
  Results.plot: [self, kind=, against=, per_task=, metric=, rule=, tuned=, band=, scale=, width=, bare=,
    title=, best_of=, output=, '**flags']
  Results.table: [self, format, metric, rule, against=, per_task=]
options:
  env/fixed:
    _target_: metasrm_runner.envs.fixed.FixedBandit
    label: Fixed
    default_horizon: single
    means: [0.5, 0.4, 0.3, 0.2]
    noise_sd: null
    binary: false
    task_sd: null
  env/table: {_target_: metasrm_runner.data.table.Table, label: Table, default_horizon: table, path: '???',
    minimize: false, bounds: null, history: false, missing: drop, layout: auto, task_column: task, arm_column: arm,
    reward_column: reward, successes_column: null, trials: null, se_column: null, block_column: null,
    step_column: null, status_column: null, features: null, ignore_columns: null, where: null, file_is: null,
    sheet: null, decimal: auto, encoding: null, noise_sd: null, task_sd: null, meta_sd: null, add_noise: false}
  alg/misbmeta: {_target_: metasrm_runner.meta.bmeta.MisspecifiedBMeta, label: MisB-metaSRM, shift: 50.0,
    meta_sd_factor: 1.0, task_sd_factor: 1.0}
  horizon/single: {tasks: 1, rounds: 100}
autometa_ids:
  env=table env.path=table.csv env.bounds=[null,1000] alg=autometa: [26668fa9c9fc]
object_ids:
  a binary problem as an argument: [026761d7161d]
  a warning's class as an argument: [8bfde321c9f3]
  a meta-prior as an argument: [ab1c4c4b0784]
summary_columns: [config_id, label, env, alg, base, arms, dim, rounds, recommend, env.arms, tasks, seeds,
  complete, mean, sd, se, ci_low, ci_high, mean_per_task, best, difference, difference_low, difference_high,
  relative_regret, relative_regret_low, relative_regret_high, rank_regret, rank_regret_low, rank_regret_high,
  error_rate, error_rate_low, error_rate_high, common_rule, common_mean, common_ci_low, common_ci_high,
  common_best, common_difference, common_difference_low, common_difference_high, caveats]
