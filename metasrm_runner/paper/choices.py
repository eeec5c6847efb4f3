"""What the report says of each choice that bears on a claim, be it ours or the authors'."""

NOISE = (
    "At the printed σ = 10 a task teaches little, so learning is slow and TS is nearly guessing. "
    "The authors' code has σ = 1, where the learners lie much closer together."
)
EXPLORATION = (
    "The paper's f-metaSRM pulls each basis arm once in an exploring task. The authors' code "
    "explores for longer, which estimates the prior better. The grid of m₀ is ours."
)
OPENING = (
    "The authors' code opens each task on Gaussian arms with a pull of every arm, and the paper "
    "does not. Even OracleTS pays for those pulls, so ratios to it shrink on Gaussian arms alone."
)
BASELINES = (
    "The authors' code has no SH, Lin-SH or LinGapE, so their details are ours. They are judged on "
    "their final guess, whereas the paper's rule makes a learner pay for every pull."
)
WRONG_PRIOR = (
    "The wrong meta-prior is shifted by the same amount in all coordinates, as in the authors' "
    "code. The less noise there is, the sooner the tasks correct it."
)
SIZES = "The values of K and d come from the paper's text and the authors' scripts."
NEW_ARMS = "Linear arms are drawn anew for each task, as in the authors' code."
FIXED_PRIOR = (
    "The correlations are ours. The Bayesian learners are told Σ₀, and the paper does not say "
    "whether f-metaSRM is, nor whether it stops exploring."
)
MNIST = (
    "Our MNIST is a reconstruction: the features, the 5,000 images, and the σ, σ₀ and σ_q that "
    "learners assume are ours. With wider priors, f-metaSRM beats TS over all tasks too, and "
    "B-metaSRM then loses to LinGapE over all tasks."
)
