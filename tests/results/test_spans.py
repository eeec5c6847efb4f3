"""Lists of spans behave as Python's sets of the same seeds do."""

from itertools import pairwise

from hypothesis import given
from hypothesis import strategies as st

from metasrm_runner.results.store.spans import joined, overlap, without
from tests.support import SEEDED

span = st.builds(range, st.integers(0, 20), st.integers(0, 20))
spans = st.lists(span, max_size=5)


def seeds_of(spans):
    return [seed for span in spans for seed in span]


@SEEDED
@given(span, span)
def test_overlap_is_the_intersection(one, other):
    assert set(overlap(one, other)) == set(one) & set(other)


@SEEDED
@given(spans)
def test_joined_is_the_union_in_the_fewest_spans(spans):
    result = joined(spans)
    assert seeds_of(result) == sorted(set(seeds_of(spans)))
    assert all(result)
    assert all(left.stop < right.start for left, right in pairwise(result))


@SEEDED
@given(spans, spans)
def test_without_is_the_difference(spans, removed):
    result = without(spans, removed)
    assert seeds_of(result) == [seed for seed in seeds_of(spans) if seed not in seeds_of(removed)]
    assert all(result)
