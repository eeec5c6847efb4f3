# What ef18981 offers: its Python names with their arguments, its new or changed YAML options, the
# ids of configurations whose rows are not promised or not stored, and the summary's columns.
python:
  Advisor: [history, minimize, task=, arms=, '**reading']
  Advisor.arms: null
  Advisor.ask: [self, count]
  Advisor.recommend: [self]
  Advisor.tell: [self, arm, value]
  Bandit: [task, problem, rounds, rng, noise_sd]
  Bandit.evidence: [self]
  Bandit.expected_rewards: [self, belief]
  Bandit.features: null
  Bandit.pull: [self, arms]
  Bandit.rounds_left: null
  BaseAlgorithm: []
  BaseAlgorithm.check: [self, problem, horizon]
  BaseAlgorithm.floats_per_seed: [self, problem, horizon]
  BaseAlgorithm.needs: [self]
  BaseAlgorithm.play: [self, bandit, prior, rng]
  BaseAlgorithm.reads_noise_sd: null
  BaseAlgorithm.recommend: null
  Baseline: []
  Baseline.check: [self, problem, horizon]
  Baseline.floats_per_seed: [self, problem, horizon]
  Baseline.identify: [self, bandit, rng]
  Baseline.needs: [self]
  Baseline.reads_noise_sd: null
  Baseline.study: [self, history]
  Briefing: [problem, horizon, meta_prior, true_prior, rng]
  Briefing.gaussian_meta_prior: null
  ConfigError: null
  Environment: []
  Environment.floats_per_seed: [self]
  Environment.meta_prior: [self]
  Environment.problem: [self]
  Environment.tasks: [self, prior, rounds, rng]
  Environment.true_prior: [self, rng]
  Evidence: [pulls, rewards, features, arms, noise_sd]
  Evidence.gram: null
  Evidence.moment: null
  Evidence.pull_counts: null
  Evidence.reward_sums: null
  Gaussian: [mean, variance, covariance]
  Gaussian.centred_at: [self, mean]
  Gaussian.covariance: null
  Gaussian.given: [self, evidence]
  Gaussian.is_independent: null
  Gaussian.matrix: null
  Gaussian.root: null
  Gaussian.sample: [self, rng]
  Gaussian.sd: null
  Gaussian.variance: null
  GaussianMetaPrior: [theta, spread]
  GaussianMetaPrior.agnostic: [self]
  GaussianMetaPrior.given: [self, evidence]
  GaussianMetaPrior.marginal: [self]
  GaussianMetaPrior.sample: [self, rng]
  MetaLearner: []
  MetaLearner.check: [self, problem, horizon]
  MetaLearner.explore: [self, bandit]
  MetaLearner.floats_per_seed: [self, problem, horizon]
  MetaLearner.is_oracle: null
  MetaLearner.needs: [self]
  MetaLearner.prior: [self]
  MetaLearner.reads_noise_sd: null
  MetaLearner.start: [self, briefing]
  MetaLearner.study: [self, history]
  MetaLearner.update: [self, evidence]
  Need: null
  Need.FIXED_ARMS: null
  Need.GAUSSIAN: null
  Need.HISTORY: null
  Need.NO_FEATURES: null
  Need.NO_HISTORY: null
  Problem: [arms, noise_sd, features, fresh_arms, tasks, exact, history]
  Problem.dim: null
  Problem.exact: null
  Problem.features: null
  Problem.fresh_arms: null
  Problem.history: null
  Problem.meets: [self, need]
  Problem.tasks: null
  Random: [states]
  Random.beta: [self, alpha, beta]
  Random.choice: [self, weights]
  Random.generators: null
  Random.integers: [self, count, '*shape']
  Random.normal: [self, '*shape']
  Random.permutation: [self, count]
  Random.uniform: [self, '*shape']
  Results: [runs]
  Results.load: ['*dirs']
  Results.plot: [self, '**flags']
  Results.priors: null
  Results.rows: null
  Results.save: [self, dir]
  Results.summary: null
  RunError: null
  Task: [means, noise_sd, features, binary]
  Task.binary: null
  Task.features: null
  Task.noise: [self, rounds, rng]
  Task.noise_sd: null
  __version__: null
  check_plugin: [plugin, settings, '**keys']
  compare: [settings, '**keys']
  load_results: [dir]
  run: [overrides]
options:
  env/table: {_target_: metasrm_runner.data.table.Table, label: Table, default_horizon: table, path: '???',
    minimize: false, history: false, missing: drop, layout: auto, task_column: task, arm_column: arm,
    reward_column: reward, ignore_columns: null, where: null, file_is: null, sheet: null, decimal: auto,
    encoding: null, noise_sd: null, task_sd: null, meta_sd: null, add_noise: false}
  alg/autometa: {_target_: metasrm_runner.meta.autometa.AutoMeta, label: Auto-metaSRM}
  alg/lingape: {_target_: metasrm_runner.baselines.lingape.LinGapE, label: LinGapE, ridge: 1.0, delta: 0.05,
    norm_bound: 2.0}
  alg/linsh: {_target_: metasrm_runner.baselines.halving.LinearSequentialHalving, label: Lin-SH}
  alg/odlinbai: {_target_: metasrm_runner.baselines.odlinbai.OptimalDesignElimination, label: OD-LinBAI}
  alg/portfolio: {_target_: metasrm_runner.baselines.portfolio.Portfolio, label: Portfolio}
  alg/random: {_target_: metasrm_runner.baselines.guess.Guess, label: Random arm}
  alg/sh: {_target_: metasrm_runner.baselines.halving.SequentialHalving, label: SH}
  alg/sr: {_target_: metasrm_runner.baselines.rejects.SuccessiveRejects, label: SR}
  base/bayeselim: {_target_: metasrm_runner.base.bayeselim.BayesElim, label: BayesElim}
  base/ttts: {_target_: metasrm_runner.base.ttts.TopTwoThompson, label: TTTS, warmup: false, beta: 0.5,
    resamples: 20}
autometa_ids:
  alg=autometa base=ts,ucb,kg,toptwo,ttts,bayeselim,uniform: [2f72a951a525, 324d2643f713, 67fe950000bd,
    7a529498f21f, 80109579563d, 87e0c70a7dd6, c2a3f94b5efb]
  env=table env.path=table.csv env.history=false,true alg=autometa base=toptwo: [18bb81a566f3, 27404c47155f]
object_ids:
  numbers: [a4d1d7c643be, c87eddb7f8bc]
  an array: [29c798758f94]
  a swept argument: [2dee22038f79, 39cfc9476612]
  a renamed argument: [d2eeaf6a4439]
  an environment: [61a7e0f9f77a, 70383541ee6b]
  a data frame: [d00ca109b4d6]
summary_columns: [config_id, label, env, alg, base, arms, dim, rounds, recommend, tasks, seeds, complete,
  mean, sd, se, ci_low, ci_high, mean_per_task, best, difference, difference_low, difference_high, relative_regret,
  relative_regret_low, relative_regret_high, rank_regret, rank_regret_low, rank_regret_high, error_rate,
  error_rate_low, error_rate_high, common_rule, common_mean, common_ci_low, common_ci_high, common_best,
  common_difference, common_difference_low, common_difference_high]
