"""The colours and dashes of plug-ins, from one figure to the next."""

import itertools
import math

import pytest
from matplotlib.colors import to_rgb

import metasrm_runner as ms
from metasrm_runner.results.plotting.style import looks
from metasrm_runner.results.store.record import Record
from metasrm_runner.runner.config.search_path import SearchPath
from tests.support import PLUGINS

BUILT_IN = [name for name in SearchPath().options("alg") if name != "ts"]
NAMES = [f"plugin{number}" for number in range(12)]


def looks_of(*algorithms):
    """Each algorithm is an option of alg, or one of alg and one of base with a space between."""

    def record(name):
        alg, base, *_ = f"{name} ts".split()
        return Record("", "", "", name, "", {"alg": alg, "base": base}, {}, 2, None, "", [], None)

    return looks((name, record(name)) for name in algorithms)


def distance(one, other):
    return math.dist(to_rgb(one["color"]), to_rgb(other["color"]))


@pytest.mark.parametrize("plugin", ["{}", "bmeta {}"])
def test_a_plug_in_looks_the_same_beside_any_built_in_algorithms(plugin):
    for name in map(plugin.format, NAMES):
        alone = looks_of(name)[name]
        for others in ([], ["sh"], ["bmeta", "bmeta kg", "bmeta ucb"], BUILT_IN):
            assert looks_of(*others, name)[name] == looks_of(name, *others)[name] == alone
        together = looks_of(*BUILT_IN, name)
        assert min(distance(alone, together[other]) for other in BUILT_IN) > 0.25


def test_every_built_in_algorithm_has_a_colour_of_its_own():
    colours = [looks_of(name)[name]["color"] for name in BUILT_IN]
    plugins_colours = {looks_of(name)[name]["color"] for name in NAMES}
    assert len(plugins_colours) > 3
    assert len(set(colours) - plugins_colours) == len(BUILT_IN)


def test_of_two_plug_ins_one_changes_its_colour_only_if_they_would_clash():
    for pair in itertools.combinations(NAMES, 2):
        alone, together = [looks_of(name)[name] for name in pair], looks_of(*pair)
        assert together == looks_of(*reversed(pair))
        assert distance(*together.values()) > 0.25
        kept = [together[name] == look for name, look in zip(pair, alone, strict=True)]
        assert sum(kept) == (1 if alone[0] == alone[1] else 2)


def test_learners_that_share_a_plug_in_base_keep_their_own_colours():
    colours = [look["color"] for look in looks_of("oracle mine", "bmeta mine").values()]
    assert colours == [look["color"] for look in looks_of("oracle", "bmeta").values()]


def test_a_plug_in_keeps_its_colour_in_real_figures_unless_the_user_takes_it(run):
    run("--config-dir", str(PLUGINS), "alg=sh,bmeta,forgetful", "output_dir=out")
    results = ms.Results.load("out")

    def colour(**choices):
        return results.plot(scale="linear", **choices).axes[0].lines[-1].get_color()

    usual = colour(only=["bmeta", "forgetful"])
    assert colour() == usual
    assert colour(styles={"sh": {"color": usual}}) != usual
