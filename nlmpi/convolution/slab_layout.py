"""Which rows and wave numbers of a distributed transform each rank has, and what passes between them.

Ranks that share memory form a group. A transpose takes one message for each pair of groups, and the ranks of a group
take turns to carry them.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from nlmpi.box import Box, Pair
from nlmpi.convolution.columns import column_length, radices
from nlmpi.convolution.fftw import fast_lengths
from nlmpi.convolution.method import Problem
from nlmpi.native.target import whole_vectors
from nlmpi.parallel.network import BYTE_NS, MESSAGE_NS, Message


class Parcel(NamedTuple):
    """Some rows of the columns that some ranks hold, and the two ranks between which they pass."""

    own_rank: int
    other_rank: int
    holders: range
    rows: range


class SlabLayout:
    """Lengths of the transform, and which rows and wave numbers each rank has."""

    def __init__(self, problem: Problem) -> None:
        self.problem, inputs, outputs = problem, problem.inputs, problem.outputs
        self.ranks = 1 + max(rank for rank, box in enumerate(problem.owned) if box.size)
        self.offsets, least = problem.offsets, list(problem.periods)
        for axis in (axis for axis in (0, 1) if not problem.periods[axis]):
            # Offsets that join no point to a cell are dropped; the padding keeps the others from wrapping round.
            (first, end), (low, high), (near, far) = inputs.span(axis), outputs.span(axis), problem.offsets.span(axis)
            near, far = max(near, first - high + 1), min(far, end - low)
            self.offsets = self.offsets.with_span(axis, near, far)
            least[axis] = max(end - low - near, high + far - 1 - first, end - first, high - low)
        period = problem.periods[1]
        # A period with a large prime factor is unrolled into a longer column.
        self.unrolled = bool(period) and radices(period) is None
        if self.unrolled:
            least[1] = outputs.height + min(self.offsets.height, period) - 1
        height = period if period and not self.unrolled else column_length(least[1])
        self.lengths: Pair = problem.periods[0] or fast_lengths(least[0])[0], height
        self.kernel_rows = min(self.offsets.height, period or height)

        self.waves = self.lengths[0] // 2 + 1
        self.share = whole_vectors(-(-self.waves // self.ranks))
        self.holders = -(-self.waves // self.share)
        self.rows_in = [rows_from(inputs.y0, box) for box in problem.owned]
        self.rows_out = [rows_from(outputs.y0, box) for box in problem.wanted]

    def width(self, rank: int) -> int:
        """The rank's number of columns."""
        return self.share * (rank < self.holders)

    def messages(self, rank: int) -> list[Message]:
        """Those that the rank sends for its group, in the transposes there and back."""
        groups, found = self.problem.network.groups, []
        mine = next(group for group in groups if rank in group)
        for rows, count, to_columns in (self.rows_in, 1, True), (self.rows_out, len(self.problem.weights), False):
            sent = list(self.parcels(groups, mine, rows, to_columns, is_sent=True))
            for_ranks = len(mine) / max(len({parcel.own_rank for parcel in sent}), 1)
            found += [
                Message(one.other_rank, 16 * self.share * len(one.holders) * len(one.rows) * count, for_ranks)
                for one in sent
                if one.own_rank == rank
            ]
        return found

    def sharing_ns(self, rank: int) -> float:
        """Predicted for the transposes within the rank's group: what it takes from other cores, and the waiting."""
        mine = next(group for group in self.problem.network.groups if rank in group)
        others = sum(holder != rank for holder in self.holders_in(mine))
        rows = len(self.rows_in[rank]) + len(self.problem.weights) * len(self.rows_out[rank])
        return BYTE_NS * 16 * self.share * others * rows + 4 * MESSAGE_NS * math.log2(len(mine))

    def holders_in(self, group: range) -> range:
        return range(group.start, min(group.stop, self.holders))

    def parcels(
        self, groups: list[range], mine: range, rows: Sequence[range], to_columns: bool, is_sent: bool
    ) -> Iterator[Parcel]:
        """What a group sends to each of the others in a transpose, or else what it receives."""
        for index, other in enumerate(groups):
            with_rows, with_columns = (mine, other) if is_sent == to_columns else (other, mine)
            if other != mine and (holders := self.holders_in(with_columns)) and (span := rows_of(with_rows, rows)):
                yield Parcel(mine[index % len(mine)], other[groups.index(mine) % len(other)], holders, span)


def rows_of(group: range, rows: Sequence[range]) -> range:
    """From the first row of any rank in a group to the last."""
    parts = [part for part in rows[group.start : group.stop] if part] or [range(0)]
    return range(min(part.start for part in parts), max(part.stop for part in parts))


def rows_from(origin: int, box: Box) -> range:
    return range(box.y0 - origin, box.y1 - origin) if box.size else range(0)
