# metaTS-SRM from a meta-prior with the wrong mean, or the wrong widths.
_target_: metasrm_runner.meta.bmeta.MisspecifiedMetaTS
label: Mismeta{base}-SRM
shift: 50.0  # the error is uniform on [-shift, shift], and the same in all coordinates
meta_sd_factor: 1.0  # it is told σ_q times this
task_sd_factor: 1.0  # and σ₀ times this
