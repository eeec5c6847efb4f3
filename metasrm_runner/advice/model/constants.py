"""The settings of the model, each with its reason. The same values serve all tables.

Guards against rounding, and numbers that belong to one formula, stand where they are used.
"""

# Rewards that differ by less than this share of their size differ only by rounding.
ALIKE = 1e-13

# --- Each arm's noise (noise.py and answers.py)

# The grid of the prior's degrees of freedom, from variances that are kept apart to pooled ones.
PRIOR_FREEDOMS = 0.25, 0.8, 2.5, 8, 25, 80, 250
# With K arms, those degrees of freedom are unlikely to pass ½ (K − 1)^this.
POOLING_POWER = 3
# A lower bound on the noise counts as so many degrees of freedom, if the repeats agree with it.
BOUND_FREEDOM = 2.0

# --- Links (links.py)

# The misfit by which the data must overrule one step of a link's prior.
LINK_EVIDENCE = 2.0
# An exact perfect score counts as at most this share of the metric's range from its bound.
NEAR_A_BOUND = 1e-3

# --- Outliers (outliers.py). A depth is in units of the spread of a task's better half.

# A normal value is hardly ever at the first depth, and never at the second.
OUTLIER_DEPTHS = 4.0, 10.0
# m arms above the median may understate the spread by a factor of exp(FEW_ARMS / m).
FEW_ARMS = 3.0
# An outlier is replaced by a value so many sds below the mean: about the worst of twenty.
POOR_DEPTH = 2.0
# It also gets this further variance, so that it takes several outliers to mark similar arms down.
OUTLIER_VARIANCE = 0.5

# --- Kinds of task (e_step.py and m_step.py)

# The grid of α. Each row becomes one kind of new task: contrary, unrelated, similar and alike.
KIND_AGREEMENTS = (
    (-0.98, -0.85, -0.6),
    (-0.2, 0.15, 0.45),
    (0.65, 0.78, 0.87),
    (0.94, 0.98, 0.997),
)
# The prior shares of those rows, which count as one task.
PRIOR_KIND_SHARES = (0.04, 0.32, 0.32, 0.32)
# θ is fitted as if tasks agreed at least this much, so that there is a θ to test them against.
LEAST_AGREEMENT = 0.5

# --- A task's level, scale and noise ratio (units.py and m_step.py)

# The ρ of exact rewards. It is not 0, which keeps the matrices well conditioned.
EXACT_RATIO = 0.01
# The sd of log ρ around 0 before any task: the noise is about as large as the spread of the arms.
PRIOR_RATIO_SD = 2.0
# The weight of a flat floor under the density of log ρ, so that any noise is possible.
STRANGE_RATIO = 0.02
# Without a history, the prior on s² is flat until s is about so many noise sds.
FLAT_SCALES = 10.0
# The grid of log ρ spans a factor of 16 either way.
RATIO_POINTS = 9
RATIO_STEP = 0.7
# What the diffuse prior adds to the sd of log s, so that a thousandfold change is not strange.
DIFFUSE_SD = 7.0
# The prior variance of the tasks' units. It counts as one task, so a short history stays vague.
PRIOR_UNITS_VARIANCE = 0.5

# --- Learning from a history

# Σ is shrunk towards κ with the weight of this many tasks, or of K if that is fewer.
SHRINKAGE_TASKS = 20
# More arms than this fix ρ more sharply than its grid does, and can show a long tail.
MANY_ARMS = 20
# The number of folds in which the earlier tasks are held out.
FOLDS = 5
# The number of steps of each fit that is iterated.
STEPS = 3
# A contrast of arms that the tasks show with less than this efficiency may be a trend.
CHAIN_EFFICIENCY = 0.5

# --- Features, each scaled to run from 0 to 1 (features.py and lengths.py)

# Times √(number of features), the prior's length scale: about the distance of two random arms.
PRIOR_LENGTH = 0.5
# The prior's share of an arm's variance that its features do not explain.
PRIOR_NUGGET = 0.03
# The prior sd of the logarithms of those two.
LENGTH_SD = 1.4
# The length scales are fitted to at most so many groups, of at most so many cells each.
LENGTH_GROUPS = 40
GROUP_CELLS = 48
# A search with more arms has its nearest ones pooled, so that the cost stays linear.
MOST_FITTED_ARMS = 800

# --- Intervals (answers.py and tails.py)

# The quantiles that end a 95% interval.
ENDS = 0.025, 0.975
# The tails are measured after as many arms as a user would typically have measured.
REVEALED_ARMS = 10
# They are measured on about so many cells at most, which puts hundreds beyond each end.
TAIL_CELLS = 20_000

# --- Limits on work

# So many draws of the posterior give a chance to within a percentage point or two.
DRAWS = 4000
# Fewer do where part of each draw is integrated out, and must do where the arms are very many.
FEW_DRAWS = 1000
# Beyond so many operations, a fit takes the arms in groups, and the draws are fewer.
MOST_WORK = 3e9
# The floats in one array for each model, which then stays in the processor's cache.
FLOATS_AT_ONCE = 100_000
