"""How much memory a run needs, and the sizes beyond which it is refused before it starts."""

from collections.abc import Sequence
from decimal import Decimal

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.experiment import Experiment
from metasrm_runner.core.interface.environment import DataEnvironment

MOST_ARMS = 100_000
MOST_FEATURES = 1_000
MOST_ROUNDS = 10_000_000
MOST_ROWS = 100_000_000
MOST_TRACED_ROWS = 20_000_000
MOST_CONFIGURATIONS = 10_000
MOST_BYTES_PER_SEED = 2 * 10**9

_BYTES_PER_FLOAT = 8
_FLOATS_PER_RESULT = 24  # a task's columns, and their copy when all tasks are joined
_BYTES_TO_RECORD_A_TRACED_ROW = 130
_BYTES_TO_READ_A_TRACED_ROW = 120  # as a DataFrame
_BYTES_PER_STORED_ROW = 30  # in results.parquet and the stored blocks together, at the least


def bytes_per_seed(experiment: Experiment) -> int:
    """Return an estimate of the memory that simulating one seed takes."""
    problem, horizon = experiment.env.problem(), experiment.horizon
    floats = _floats_of_a_task(experiment) + _FLOATS_PER_RESULT * horizon.tasks
    floats += experiment.env.floats_per_seed() + experiment.alg.floats_per_seed(problem, horizon)
    if experiment.base:
        floats += experiment.base.floats_per_seed(problem, horizon)
    floats += _floats_of_a_wave(experiment)
    total = _BYTES_PER_FLOAT * floats
    if experiment.traced:
        total += _BYTES_TO_RECORD_A_TRACED_ROW * _traced_rows(experiment)
    return total


def check_size(experiment: Experiment) -> None:
    """Refuse an experiment that is over a limit, and say which key to lower."""
    problem, horizon = experiment.env.problem(), experiment.horizon
    needed = bytes_per_seed(experiment)
    estimate = f"One seed would need about {_gigabytes(needed)} of memory"
    for key, size, limit in (
        ("env.dim", problem.features or 0, MOST_FEATURES),
        ("env.arms", problem.arms, MOST_ARMS),
        ("horizon.rounds", horizon.rounds, MOST_ROUNDS),
    ):
        if size > limit:
            raise ConfigError(
                f"{key} is {size:,}; the limit is {limit:,}. {estimate}. Lower {key}."
            )
    if needed > MOST_BYTES_PER_SEED:
        keys = "env.arms, env.dim, horizon.rounds or horizon.tasks"
        if horizon.wave_size > 1:
            keys = f"horizon.parallel, {keys}"
        limit_in_words = _gigabytes(MOST_BYTES_PER_SEED)
        raise ConfigError(f"{estimate}; the limit is {limit_in_words}. Lower {keys}.")


def check_trace(seeds: int, experiments: Sequence[Experiment]) -> None:
    """Refuse a trace of so many seeds if it would be too large to keep."""
    if not seeds:
        return
    rows_per_seed = sum(_traced_rows(experiment) for experiment in experiments)
    rows = seeds * rows_per_seed
    if rows <= MOST_TRACED_ROWS:
        return
    seeds_that_fit = MOST_TRACED_ROWS // rows_per_seed
    way_out = f"Lower trace to {seeds_that_fit:,}, or trace" if seeds_that_fit else "Trace"
    raise ConfigError(
        f"trace={seeds:,} would record {rows:,} rows, which take about "
        f"{_gigabytes(rows * _BYTES_TO_READ_A_TRACED_ROW)} to read; the limit is "
        f"{MOST_TRACED_ROWS:,}. {way_out} fewer configurations, tasks or rounds."
    )


def check_rows(seeds: int, tasks: int) -> None:
    """Refuse a run with too many rows. `tasks` is summed over the configurations."""
    rows = seeds * tasks
    if rows > MOST_ROWS:
        raise ConfigError(
            f"seeds={seeds:,} would give {rows:,} rows, over "
            f"{_gigabytes(rows * _BYTES_PER_STORED_ROW)} on disk; the limit is {MOST_ROWS:,}. "
            "Lower seeds or horizon.tasks, or split the run with first_seed."
        )


def _floats_of_a_task(experiment: Experiment) -> int:
    """Return the numbers that one seed keeps for the task being played and the one before it.

    The factors count the arrays of each shape, with the temporary ones. tests/core/test_waves.py
    compares the whole estimate with the measured peak.
    """
    problem = experiment.env.problem()
    features = problem.features or 0
    per_round = 12 + 2 * features
    if problem.fresh_arms:
        per_round += 6 * problem.arms
        shares_a_pool = isinstance(experiment.env, DataEnvironment)  # of arms, among all seeds
        if not shares_a_pool:
            per_round += 2 * problem.arms * features
    per_arm = 20 + 5 * features
    return experiment.horizon.rounds * per_round + problem.arms * per_arm + 12 * features**2


def _floats_of_a_wave(experiment: Experiment) -> int:
    """Return the numbers that one seed keeps for the other tasks of a wave."""
    problem, horizon = experiment.env.problem(), experiment.horizon
    other_tasks = horizon.wave_size - 1
    if not horizon.shares_within_waves:  # only their evidence waits for the end of the wave
        features = problem.features or 0
        per_evidence = horizon.rounds * (2 + features) + 2 * problem.arms + problem.dim**2
        return other_tasks * per_evidence

    per_prior = 3 * problem.dim**2  # at most: a covariance, its root, and the Gram matrix
    priors_per_task = 2  # the first, and the current one
    if experiment.traced and horizon.share_every:
        priors_per_task += horizon.rounds // horizon.share_every
    per_task = _floats_of_a_task(experiment) + priors_per_task * per_prior
    per_learner = experiment.env.floats_per_seed()
    per_learner += experiment.alg.floats_per_seed(problem, horizon)
    learner_copies = 1 + other_tasks.bit_length()  # see core/leave_one_out.py
    return other_tasks * per_task + learner_copies * per_learner


def _traced_rows(experiment: Experiment) -> int:
    """Return the rows that one seed has in pulls.parquet and learning.parquet together."""
    rows_of_prior = experiment.env.problem().dim if experiment.base else 0
    return experiment.horizon.tasks * (experiment.horizon.rounds + rows_of_prior)


def _gigabytes(size: int) -> str:
    return f"{Decimal(size) / 10**9:,.1f} GB"  # a float could overflow on a mistyped size
