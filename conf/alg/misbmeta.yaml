# B-metaSRM from a meta-prior with the wrong mean.
_target_: metasrm_runner.meta.bmeta.MisspecifiedBMeta
label: MisB-metaSRM
shift: 50.0  # the error is uniform on [-shift, shift], and the same in all coordinates
