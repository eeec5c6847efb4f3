"""After any history of a folder, a run gives a fresh run's rows, loses none, and repeats none."""

import functools
import io
import os
import shutil
import tempfile
import warnings
from contextlib import chdir, suppress
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

import metasrm_runner as ms
from metasrm_runner.results.pooled import Pooled
from metasrm_runner.runner.sweep import work
from tests.support import SEEDED

STEP, STEPS = 5, 6  # seeds come in fives, and a plug-in's check simulates at most four
ALGS = {"BMeta": "bmeta", "SequentialHalving": "sh", "Reading": None}
FILES = {"rows": "results", "priors": "priors", "pulls": "pulls", "learning": "learning"}
FIXED = {"env.arms": 3, "horizon.tasks": 2, "horizon.rounds": 6, "jobs": 1, "plot": False}


class Reading(ms.MetaLearner):
    """Its prior comes from a file that no hash sees, and differs between seeds."""

    def start(self, briefing):
        self.mean = briefing.rng.normal(3) + 50 * np.eye(3)[int(Path("favourite").read_text())]

    def prior(self):
        return ms.Gaussian(self.mean, 1.0)


class Killed(BaseException):
    pass


def compare(algs, seeds, **keys):
    chosen = [ALGS[each] or Reading() for each in algs]
    return ms.compare(FIXED | keys, alg=chosen, first_seed=seeds.start, seeds=len(seeds))


@functools.cache
def fresh(favourite):
    """Every frame of a run in memory, of all the algorithms and seeds."""
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        Path("favourite").write_text(str(favourite))
        results = compare(ALGS, range(STEP * STEPS), trace=STEP * STEPS)
    return {name: by_seed(getattr(results, name).to_dict("list")) for name in FILES}


def by_seed(columns):
    """The numbers that a file has for each algorithm and seed."""
    names = {"B-metaSRM": "BMeta", "SH": "SequentialHalving", "Reading": "Reading"}
    wanted = "task", "recommended_arm", "simple_regret", "mean", "arm", "reward"
    numbers = zip(*(columns[name] for name in wanted if name in columns), strict=True)
    found = {}
    for label, seed, row in zip(columns["label"], columns["seed"], numbers, strict=True):
        found[names[label], seed] = (*found.get((names[label], seed), ()), row)
    return found


def stored(folder, name):
    file = folder / f"{FILES[name]}.parquet"
    return rows_in(file.read_bytes()) if file.exists() else {}


@functools.lru_cache
def rows_in(content):
    return by_seed(pq.read_table(io.BytesIO(content)).to_pydict())


def files_of(alg, is_traced):
    has_prior = alg != "SequentialHalving"
    needed = {"rows": 1, "priors": has_prior, "pulls": is_traced, "learning": is_traced * has_prior}
    return [name for name in needed if needed[name]]


algs = st.lists(st.sampled_from(list(ALGS)), min_size=1, unique=True)
seeds = st.builds(
    lambda first, count: range(STEP * first, STEP * min(first + count, STEPS)),
    st.integers(0, STEPS - 1),
    st.sampled_from([1, 1, 2, 3, STEPS]),
)


class Folder(RuleBasedStateMachine):
    """What the folder holds is read from its files, with pyarrow alone."""

    def __init__(self):
        super().__init__()
        self.out = Path(tempfile.mkdtemp(dir=".")) / "out"
        self.in_blocks = set()  # what killed runs have finished
        self.promised = set()
        self.edit(0)

    @initialize(algs=algs, pooled=st.none() | st.tuples(seeds, seeds))
    def start(self, algs, pooled):
        self.algs = algs
        if pooled:
            self.pool_and_save(*pooled)

    @rule(favourite=st.integers(0, 1))
    def edit(self, favourite):
        self.favourite = favourite
        Path("favourite").write_text(str(favourite))

    @rule(seeds=seeds)
    def run(self, seeds):
        self.sweep(self.algs, seeds, 0, None)

    @rule(
        algs=algs,
        seeds=seeds,
        trace=st.sampled_from([0, STEP, 2 * STEP]),
        blocks=st.none() | st.integers(0, 3),
    )
    def sweep(self, algs, seeds, trace, blocks):
        """Run, and be killed if it needs more than so many `blocks`."""
        usable, simulate, simulated = self.usable(), work.simulate, []

        def noting(experiment, block):
            if len(block) >= STEP:
                if len(simulated) == blocks:
                    raise Killed
                simulated.append([(type(experiment.alg).__name__, seed) for seed in block])
            return simulate(experiment, block)

        results = None
        with pytest.MonkeyPatch.context() as patch, suppress(Killed):
            patch.setattr(work, "simulate", noting)
            results = compare(algs, seeds, trace=trace, block_size=STEP, output_dir=self.out)
        done = [(*each, each[1] in seeds[:trace]) for block in simulated for each in block]
        assert not usable & set(done), "it simulated what it held"
        if results is None:
            self.in_blocks |= {(*each, self.favourite) for each in done}
            return
        for name in FILES if trace else ["rows", "priors"]:
            expected = {
                (alg, seed): rows
                for (alg, seed), rows in fresh(self.favourite)[name].items()
                if alg in algs and seed in (seeds if name in ("rows", "priors") else seeds[:trace])
            }
            assert stored(self.out, name) == expected, "these are not the rows of a fresh run"
        assert len(results.rows) == 2 * len(algs) * len(seeds)

    @precondition(lambda self: self.runs())
    @rule(place=st.integers(0, 3), name=st.sampled_from(list(FILES.values())))
    def delete(self, place, name):
        runs = self.runs()
        (runs[place % len(runs)] / f"{name}.parquet").unlink(missing_ok=True)
        self.promised, self.in_blocks = set(), set()  # a later run may have absorbed those blocks

    @rule(one=seeds, other=st.none() | seeds)
    def pool_and_save(self, one, other):
        """Pool a new run with another, or else with the folder's own."""
        folders = [self.out.with_name(name) for name in ("one", "other")]
        compare(self.algs, one, output_dir=folders[0])
        if other or not (self.out / "results.parquet").exists():
            compare(self.algs, other or one, output_dir=folders[1])
        else:
            folders = [self.out, folders[0]]
        expected = stored(folders[1], "rows") | stored(folders[0], "rows")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "seed .* has other rows")
            ms.Results.load(*folders).save(self.out)
        assert stored(self.out, "rows") == expected
        for folder in set(folders) - {self.out}:
            shutil.rmtree(folder)

    @invariant()
    def no_row_is_lost(self):
        held = {each for folder in self.runs() for each in stored(folder, "rows").items()}
        assert self.promised <= held
        self.promised = held

    def runs(self):
        files = [*self.out.glob("results.parquet"), *self.out.glob("earlier/*/results.parquet")]
        return sorted(file.parent for file in files)

    def usable(self):
        """The algorithms, seeds and needs of a trace, for which all is stored and still right."""
        right, found = fresh(self.favourite), set()
        for folder in self.runs():
            files = {name: stored(folder, name) for name in FILES}
            found |= {
                (*key, is_traced)
                for key in files["rows"]
                for is_traced in (False, True)
                if all(files[n].get(key) == right[n][key] for n in files_of(key[0], is_traced))
            }
        for alg, seed, is_traced, favourite in self.in_blocks:
            if alg != "Reading" or favourite == self.favourite:
                found |= {(alg, seed, False), (alg, seed, is_traced)}
        return found


def test_any_history_of_a_folder(monkeypatch):
    monkeypatch.setattr(Pooled, "draw", lambda *_: [])  # saving would spend its time on plots
    run_state_machine_as_test(
        Folder,
        settings=settings(
            SEEDED, max_examples=int(os.environ.get("HISTORIES", 30)), stateful_step_count=10
        ),
    )
