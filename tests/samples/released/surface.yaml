# What a71db79 offers: its Python names with their arguments, and the content of its YAML options.
python:
  Bandit: [task, problem, rounds, rng]
  Bandit.expected_rewards: [self, belief]
  Bandit.features: null
  Bandit.pull: [self, arms]
  Bandit.rounds_left: null
  BaseAlgorithm: []
  BaseAlgorithm.check: [self, problem, horizon]
  BaseAlgorithm.needs: [self]
  BaseAlgorithm.play: [self, bandit, prior, rng]
  BaseAlgorithm.recommend: null
  Briefing: [problem, horizon, meta_prior, true_prior, rng]
  ConfigError: null
  Environment: []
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
  MetaLearner.is_oracle: null
  MetaLearner.needs: [self]
  MetaLearner.prior: [self]
  MetaLearner.start: [self, briefing]
  MetaLearner.update: [self, evidence]
  Need: null
  Problem: [arms, noise_sd, features, fresh_arms, tasks]
  Problem.dim: null
  Problem.features: null
  Problem.fresh_arms: null
  Problem.tasks: null
  Random: [states]
  Random.beta: [self, alpha, beta]
  Random.choice: [self, weights]
  Random.generators: null
  Random.integers: [self, count, shape]
  Random.normal: [self, shape]
  Random.permutation: [self, count]
  Random.uniform: [self, shape]
  RunError: null
  Task: [means, noise_sd, features, binary]
  Task.binary: null
  Task.features: null
  Task.noise: [self, rounds, rng]
  Task.noise_sd: null
  __version__: null
  load_results: [dir]
  run: [overrides]
  Need.GAUSSIAN: null
  Need.FIXED_ARMS: null
options:
  env/bernoulli: {_target_: metasrm_runner.envs.bernoulli.BernoulliBandits, label: Bernoulli, arms: null,
    alpha: null, beta: null}
  env/correlated_gaussian:
    _target_: metasrm_runner.envs.correlated.CorrelatedBandits
    label: Correlated Gaussian
    default_horizon: long
    mean: [0.5, 0, 0, 0.1, 0, 0]
    covariance:
    - [1, 0.9, 0.9, 0, 0, 0]
    - [0.9, 1, 0.9, 0, 0, 0]
    - [0.9, 0.9, 1, 0, 0, 0]
    - [0, 0, 0, 1, 0.9, 0.9]
    - [0, 0, 0, 0.9, 1, 0.9]
    - [0, 0, 0, 0.9, 0.9, 1]
    noise_sd: 1.0
    meta_sd: 1.0
  env/correlated_linear:
    _target_: metasrm_runner.envs.correlated.CorrelatedLinearBandits
    label: Correlated linear
    default_horizon: long
    mean: [1, 1, 1, 1, 1, 1]
    covariance:
    - [0.1, 0.09, 0.09, 0, 0, 0]
    - [0.09, 0.1, 0.09, 0, 0, 0]
    - [0.09, 0.09, 0.1, 0, 0, 0]
    - [0, 0, 0, 0.1, 0.09, 0.09]
    - [0, 0, 0, 0.09, 0.1, 0.09]
    - [0, 0, 0, 0.09, 0.09, 0.1]
    arms: 6
    redraw_arms: true
    noise_sd: 1.0
    meta_sd: 1.0
  env/gaussian: {_target_: metasrm_runner.envs.gaussian.GaussianBandits, label: Gaussian, arms: 8, noise_sd: 10.0,
    task_sd: 0.1, meta_sd: 1.0}
  env/linear: {_target_: metasrm_runner.envs.linear.LinearBandits, label: Linear, dim: 4, arms: null,
    arms_per_dim: 5, redraw_arms: true, noise_sd: 10.0, task_sd: 0.1, meta_sd: 1.0}
  env/mnist: {_target_: metasrm_runner.data.mnist.Mnist, label: MNIST, default_horizon: mnist, path: null,
    labels: null, digit: 0, arms: 30, fresh_arms: true, noise_sd: 0.5, task_sd: 0.05, meta_sd: 0.5}
  env/table: {_target_: metasrm_runner.data.table.Table, label: Table, default_horizon: table, path: '???',
    minimize: false, layout: auto, task_column: task, arm_column: arm, reward_column: reward, ignore_columns: null,
    sheet: null, decimal: auto, encoding: null, noise_sd: null, task_sd: null, meta_sd: null, add_noise: false}
  alg/agnostic: {_target_: metasrm_runner.meta.fixed.Agnostic, label: '{base}'}
  alg/bmeta: {_target_: metasrm_runner.meta.bmeta.BMeta, label: B-metaSRM}
  alg/ebmeta: {_target_: metasrm_runner.meta.ebmeta.EBMeta, label: EB-metaSRM, effort: 10}
  alg/fmeta: {_target_: metasrm_runner.meta.fmeta.FMeta, label: f-metaSRM, explore_tasks: null, explore_share: 0.2,
    explore_pulls: null, fit_covariance: false}
  alg/lingape: {_target_: metasrm_runner.base.lingape.LinGapE, label: LinGapE, ridge: 1.0, delta: 0.05,
    norm_bound: 2.0}
  alg/linsh: {_target_: metasrm_runner.base.halving.LinearSequentialHalving, label: Lin-SH}
  alg/metats: {_target_: metasrm_runner.meta.bmeta.MetaTS, label: 'meta{base}-SRM'}
  alg/misbmeta: {_target_: metasrm_runner.meta.bmeta.MisspecifiedBMeta, label: MisB-metaSRM, shift: 50.0}
  alg/mists: {_target_: metasrm_runner.meta.fixed.Misspecified, label: 'Mis{base}'}
  alg/oracle: {_target_: metasrm_runner.meta.fixed.Oracle, label: 'Oracle{base}'}
  alg/sh: {_target_: metasrm_runner.base.halving.SequentialHalving, label: SH}
  alg/ts:
    defaults: [agnostic, _self_]
    alias: agnostic
  base/kg: {_target_: metasrm_runner.base.kg.KnowledgeGradient, label: KG, warmup: false, lookahead: 0.25}
  base/toptwo: {_target_: metasrm_runner.base.toptwo.TopTwo, label: TopTwo, warmup: false}
  base/ts: {_target_: metasrm_runner.base.ts.ThompsonSampling, label: TS, warmup: false, shots: 1}
  base/ucb: {_target_: metasrm_runner.base.ucb.BayesUCB, label: UCB, warmup: false, delta: 0.05, scale: 1.0}
  base/uniform: {_target_: metasrm_runner.base.uniform.RoundRobin, label: Uniform, warmup: false}
  horizon/long: {tasks: 2000, rounds: 20}
  horizon/mnist: {tasks: 10, rounds: 200}
  horizon/paper: {tasks: 200, rounds: 100}
  horizon/short: {tasks: 200, rounds: 20}
  horizon/table: {tasks: null, rounds: 20}
  horizon/tiny: {tasks: 20, rounds: 20}
