"""How much memory a run needs, and the sizes beyond which it is refused before it starts."""

from collections.abc import Sequence
from decimal import Decimal

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.experiment import Experiment
from metasrm_runner.core.interface.problem import Horizon, Problem

MOST_ARMS = 100_000
MOST_FEATURES = 1_000
MOST_ROUNDS = 10_000_000
MOST_ROWS = 100_000_000
MOST_TRACED_ROWS = 20_000_000
MOST_CONFIGURATIONS = 10_000
MOST_BYTES_PER_SEED = 2 * 10**9
_BYTES_PER_TRACED_ROW = 120  # as a DataFrame
_BYTES_PER_ROW = 30  # in results.parquet and the stored blocks together, at the least


def task_bytes(problem: Problem, horizon: Horizon) -> int:
    """Return the bytes that one seed needs for the task being played and the one before it."""
    features = problem.features or 0
    per_round = 12 + 2 * features + (6 * problem.arms if problem.fresh_arms else 0)
    per_task = horizon.rounds * per_round + problem.arms * (20 + 5 * features) + 12 * features**2
    return 8 * (per_task + 24 * horizon.tasks)


def bytes_per_seed(experiment: Experiment) -> int:
    """Return an estimate of the memory that simulating one seed takes."""
    problem, horizon = experiment.env.problem(), experiment.horizon
    floats = experiment.env.floats_per_seed() + experiment.alg.floats_per_seed(problem, horizon)
    of_trace = 130 * _traced_rows(experiment) if experiment.traced else 0
    return task_bytes(problem, horizon) + 8 * floats + of_trace


def _traced_rows(experiment: Experiment) -> int:
    """Return the rows that one seed has in pulls.parquet and learning.parquet together."""
    of_prior = experiment.env.problem().dim if experiment.base else 0
    return experiment.horizon.tasks * (experiment.horizon.rounds + of_prior)


def check_trace(seeds: int, experiments: Sequence[Experiment]) -> None:
    """Refuse a trace of so many seeds that would be too large to keep."""
    if seeds and seeds * (each := sum(map(_traced_rows, experiments))) > MOST_TRACED_ROWS:
        fitting = MOST_TRACED_ROWS // each
        way_out = f"Lower trace to {fitting:,}, or trace" if fitting else "Trace"
        raise ConfigError(
            f"trace={seeds:,} would record {seeds * each:,} rows, which take about "
            f"{_gigabytes(seeds * each * _BYTES_PER_TRACED_ROW)} to read; the limit is "
            f"{MOST_TRACED_ROWS:,}. {way_out} fewer configurations, tasks or rounds."
        )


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
        raise ConfigError(
            f"{estimate}; the limit is {_gigabytes(MOST_BYTES_PER_SEED)}. "
            "Lower env.arms, env.dim, horizon.rounds or horizon.tasks."
        )


def check_rows(seeds: int, tasks: int) -> None:
    """Refuse a run with too many rows. `tasks` is summed over the configurations."""
    if (rows := seeds * tasks) > MOST_ROWS:
        raise ConfigError(
            f"seeds={seeds:,} would give {rows:,} rows, over {_gigabytes(rows * _BYTES_PER_ROW)} "
            f"on disk; the limit is {MOST_ROWS:,}. Lower seeds or horizon.tasks, or split the run "
            "with first_seed."
        )


def _gigabytes(size: int) -> str:
    return f"{Decimal(size) / 10**9:,.1f} GB"
