"""Sets of random seeds, held as lists of spans. A span is a `range` of consecutive seeds."""

from collections.abc import Iterable, Sequence


def overlap(one: range, other: range) -> range:
    """Return the seeds that two spans share. The result is empty, and so false, if none."""
    return range(max(one.start, other.start), min(one.stop, other.stop))


def joined(spans: Iterable[range]) -> list[range]:
    """Return the same seeds as sorted spans that neither touch nor overlap."""
    result: list[range] = []
    for span in sorted(spans, key=lambda span: span.start):
        if not span:
            continue
        if result and span.start <= result[-1].stop:
            last = result.pop()
            result.append(range(last.start, max(last.stop, span.stop)))
        else:
            result.append(span)
    return result


def without(spans: Iterable[range], removed: Iterable[range]) -> list[range]:
    """Return the parts of `spans` that lie outside all the `removed` spans."""
    holes = joined(removed)
    result = []
    for span in spans:
        start = span.start
        for hole in holes:
            if overlap(hole, span):
                result.append(range(start, hole.start))
                start = hole.stop
        result.append(range(start, span.stop))
    return [part for part in result if part]


def count_seeds(spans: Iterable[range]) -> int:
    """Return the number of seeds in spans that do not overlap."""
    return sum(len(span) for span in spans)


def as_pairs(spans: Iterable[range]) -> list[list[int]]:
    """Return the spans as the pairs [first, stop] that stand for them in JSON."""
    return [[span.start, span.stop] for span in spans]


def from_pairs(pairs: Iterable[Sequence[int]]) -> list[range]:
    """Return the spans that `as_pairs` made these pairs from."""
    return [range(first, stop) for first, stop in pairs]
