"""The hierarchical Gaussian model behind the advice and behind Auto-metaSRM.

It works in two stages, as a meta-analysis does. Plain statistics turn each task's rows into cells,
one for each arm. On the scale of a link, the mean of the n repeats in the cell of arm k is then

    y_k = b + s (z_k + ρ √(λ_k / n) ε),    ε ~ N(0, 1),
    z   = αθ + √(1 − α²) d,                d ~ N(0, Σ).

Tasks share θ and Σ, and the prior on α, b, s and ρ. A history sets those by empirical Bayes.
docs/advice-model.md gives an overview, and each module has the equations of its own step.

Notation
--------
Sizes
    K       arms                            r       measured arms of a task (`most_measured`)
    T       earlier tasks                   B       tasks whose posteriors are computed together
    J       kinds: 4, or 12 in the E step   G       points of the grid of ρ
    M       models: one for each seed of a simulation, or a single one

A cell, as (tasks, K)
    y       `means`                         n       `counts` of repeats or trials
    S, f    `squares` and `freedom`         q       `outlying`, from 0 to 1
    λ       the arm's noise variance over the task's
    φ       its `dispersion`: the variance that repeats show, over that of counting or stated errors
    w       n / λ, the `weights`, as (B, r); W is their diagonal matrix

A task
    μ       the arms' true means, b + sz    z       its shape
    b       its level                       s       its scale
    ρ       its noise ratio, σ / s          σ       the sd of one repeat
    u       1 / s                           ℓ       the level in units of s, u (b − centre)
    α       its agreement with θ, which sets its kind
    x       (y − b) / s, its measured shape A       the covariance of u y, given α, ℓ and ρ
    Its "units" are b, s and ρ, and its "centre" is the average of its measured means. A "spread"
    is a standard deviation over the arms. Other letters, such as D, P and U, are each module's own.

The model
    θ       `theta`, the common shape, (M, K)
    V       `theta_covariance`, the doubt about θ, (M, K, K)
    Σ       `covariance`, of a task's deviation d from θ, (M, K, K)
    κ       `prior_covariance`, how alike the arms are before any task, (K, K)
    C       α²V + (1 − α²)Σ, the covariance of a new task's shape
    a       `typical_agreement`, the one α with which θ and Σ are fitted, (M,)

Modules
-------
From rows to cells
    cells.py        means and their errors
    noise.py        each arm's variance, moderated across the arms
    links.py        the scale on which a metric is modelled
    outliers.py     means that lie far below the rest

The task at hand
    model.py        the parameters
    weighted.py     the measured cells of B tasks, as the likelihood takes them
    units.py        the posterior of α, b, s and ρ
    posterior.py    the posterior of μ
    belief.py       that posterior, with exact results and outliers held fixed
    decisions.py    what to measure next
    answers.py      estimates, intervals and chances, which use sampling.py and tails.py

Learning from a history
    fit.py          the steps of EM
    e_step.py       what each earlier task shows, which uses folds.py and scores.py
    m_step.py       the parameters that follow, which uses precisions.py and trend.py
    features.py     κ for arms with features, whose length scales come from lengths.py

constants.py has the settings, each with its reason, and indexing.py two type aliases.
"""
