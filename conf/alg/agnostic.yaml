# Learn nothing across tasks.
_target_: metasrm_runner.meta.fixed.Agnostic
label: "{base}"
