# The paper's name for agnostic.
defaults: [agnostic, _self_]
alias: agnostic
