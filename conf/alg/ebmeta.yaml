# Ours: learn the prior's mean and full covariance from all pulls.
_target_: metasrm_runner.meta.ebmeta.EBMeta
label: EB-metaSRM
effort: 10  # earlier tasks that EM revisits, on average, for each new one
