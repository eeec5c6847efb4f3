"""Sets of seeds, as lists of ranges."""

from collections.abc import Iterable


def overlap(one: range, other: range) -> range:
    return range(max(one.start, other.start), min(one.stop, other.stop))


def joined(spans: Iterable[range]) -> list[range]:
    """Return the spans in order, with those that touch or overlap joined."""
    result: list[range] = []
    for span in sorted(filter(None, spans), key=lambda span: span.start):
        if result and span.start <= result[-1].stop:
            result[-1] = range(result[-1].start, max(result[-1].stop, span.stop))
        else:
            result.append(span)
    return result


def without(spans: Iterable[range], others: Iterable[range]) -> list[range]:
    """Return the seeds of `spans` that none of the `others` has."""
    left = list(filter(None, spans))
    for other in joined(others):
        sides = ((range(s.start, other.start), range(other.stop, s.stop), s) for s in left)
        left = [part for *both, span in sides for side in both if (part := overlap(span, side))]
    return left


def as_pairs(spans: Iterable[range]) -> list[list[int]]:
    """Return the spans as a record has them."""
    return [[span.start, span.stop] for span in spans]
