# Successive rejects: no prior, no base algorithm.
_target_: metasrm_runner.baselines.rejects.SuccessiveRejects
label: SR
