# Ours: learn the tasks' shape, level, spread and noise. It is told none of them.
_target_: metasrm_runner.meta.autometa.AutoMeta
label: Auto-metaSRM
