# Start each task from a prior drawn from the meta-posterior.
_target_: metasrm_runner.meta.bmeta.MetaTS
label: meta{base}-SRM
