# Start each task from the true prior.
_target_: metasrm_runner.meta.fixed.Oracle
label: Oracle{base}
