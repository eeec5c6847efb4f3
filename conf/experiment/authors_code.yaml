# @package _global_
# The settings of the authors' released code, github.com/Azizimj/Meta-SRM at e2fa599, as far as our
# keys can give them. Each applies where it exists, and a key on the command line still wins.
# A name below stands for that option's class, so it also covers an option that builds on it.
# That code has no other environments, so those stay as they are.
_by_env_:
  gaussian: &gaussian
    env.noise_sd: 1.0     # its f-metaSRM environments fix σ
    base.warmup: true     # each task opens with one pull of every arm
    alg.explore_pulls: 2  # f-metaSRM explores with 2K pulls
  correlated_gaussian: *gaussian
  linear:
    env.noise_sd: 1.0
    alg.explore_pulls: ${metasrm_runner.bases:${horizon.rounds},${env.dim}}  # the whole task
  correlated_linear:
    env.noise_sd: 1.0
    alg.explore_pulls: ${metasrm_runner.bases:${horizon.rounds},${env.mean}}
