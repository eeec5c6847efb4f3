# Start each task from N(0, I).
_target_: metasrm_runner.meta.fixed.Misspecified
label: Mis{base}
