"""Which cells of one box fill which cells of another, on a grid that may be periodic."""

from collections.abc import Iterator, Sequence

from nlmpi.box import Box, Pair
from nlmpi.parallel.network import Message


def overlaps(owned: Box, wanted: Box, periods: Pair) -> Iterator[tuple[Box, Box]]:
    """Pairs of a part of `owned` and the part of `wanted` that is a periodic image of it."""
    if not (owned.size and wanted.size):
        return
    for dj in _shifts(owned.span(1), wanted.span(1), periods[1]):
        for di in _shifts(owned.span(0), wanted.span(0), periods[0]):
            target = owned.shift(di, dj).overlap(wanted)
            yield target.shift(-di, -dj), target


def _shifts(owned: Pair, wanted: Pair, period: int) -> range:
    """The multiples of the period that move `owned` onto some of `wanted`. A period of 0 means none."""
    if not period:
        return range(owned[0] < wanted[1] and wanted[0] < owned[1])
    return range(((wanted[0] - owned[1]) // period + 1) * period, wanted[1] - owned[0], period)


def sent_by(rank: int, owned: Sequence[Box], wanted: Sequence[Box], periods: Pair, cell_bytes: int) -> list[Message]:
    """The messages that a rank sends in an `Exchange`."""
    cells = (sum(part.size for part, _ in overlaps(owned[rank], box, periods)) for box in wanted)
    return [Message(other, cell_bytes * count) for other, count in enumerate(cells) if count and other != rank]


def received_by(
    rank: int, owned: Sequence[Box], wanted: Sequence[Box], periods: Pair, cell_bytes: int
) -> list[Message]:
    """Those that it receives, each with its sender in place of `to`."""
    cells = (sum(part.size for part, _ in overlaps(box, wanted[rank], periods)) for box in owned)
    return [Message(other, cell_bytes * count) for other, count in enumerate(cells) if count and other != rank]
