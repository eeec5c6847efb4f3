# What 018bdb8 adds: its new or changed Python names with their arguments, its changed YAML options,
# and the ids of configurations whose rows are not promised or not stored.
python:
  Advisor: [history, minimize, task=, arms=, candidates=, '**reading']
  Advisor.ask: [self, count, pending]
  Advisor.backtest: [self, budget, batch]
  Advisor.expected_regret: null
  Advisor.plot: [self, backtest]
  Advisor.recommend: [self, count]
  Advisor.rule_out: [self, arm]
  Advisor.settings: [self, arm]
  Advisor.tell: [self, arm, value, trials=, se=]
  Gaussian.log_likelihood: [self, evidence]
  Prior: null
  Prior.given: [self, evidence]
  Prior.mean: null
  Prior.sample: [self, rng]
  Prior.sd: null
  Problem: [arms, noise_sd, features, fresh_arms, tasks, exact, history, binary]
  Results.table: [self, format, metric, rule]
  RunError.results: null
  Task: [means, noise_sd, features, binary, prior=]
  Task.prior: null
options:
  env/table: {_target_: metasrm_runner.data.table.Table, label: Table, default_horizon: table, path: '???',
    minimize: false, history: false, missing: drop, layout: auto, task_column: task, arm_column: arm,
    reward_column: reward, successes_column: null, trials: null, se_column: null, features: null,
    ignore_columns: null, where: null, file_is: null, sheet: null, decimal: auto, encoding: null,
    noise_sd: null, task_sd: null, meta_sd: null, add_noise: false}
autometa_ids:
  env=table env.path=counts.csv env.successes_column=buyers env.trials=visitors alg=autometa: [02deb5bd54f2]
object_ids:
  a prior as an argument: [be5bb7b49a54]
  a prior as hidden state: [473c91a37208, 5cabd01218de]
  each public name as an argument: [10e4c89ac98f, 47c961a86968, 4c25b52c363d, 4c6adca2bd92, 51e7f4953689,
    61a1e9ff051e, 7212c03deb05, 8bd9f9064b1b, 9914fbdea638, 9a7e4464a0d3, a1abf580a1a3, b77192097f26,
    c15e9050f019, c553d0e99765, ca86ba9002b1, d06e6eaed9e2, d2ef52f223fb, d6c946bb6a1f, ea4650576af5,
    ec60d5b96ede, ed2eef95e00f, f68f616c876a]
