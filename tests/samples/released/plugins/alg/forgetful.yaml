_target_: forgetful.Forgetful
label: Forgetful
memory: 0.9
