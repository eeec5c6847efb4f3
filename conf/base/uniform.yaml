# Round robin.
_target_: metasrm_runner.base.uniform.RoundRobin
label: Uniform
warmup: false  # no effect: it starts with each arm once anyway
