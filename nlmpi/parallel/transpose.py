"""The all-to-all step of a distributed transform."""

from collections.abc import Sequence
from typing import Any

from mpi4py import MPI

from nlmpi.box import Box, Patch
from nlmpi.parallel.team import Team


class Transpose:
    """Moves complex entries from the boxes that ranks hold to the boxes that they want, without packing.

    Each piece lies in one of the source patches, and goes to one of the target patches. What a rank both
    holds and wants is not moved.
    """

    def __init__(
        self, team: Team, held: Sequence[Box], wanted: Sequence[Box], sources: list[Patch], targets: list[Patch]
    ) -> None:
        self.team = team
        outgoing = [held[team.rank].overlap(box) for box in wanted]
        self.send = self._message(sources, outgoing)
        self.receive = self._message(targets, [wanted[team.rank].overlap(box) for box in held])
        self.messages = sum(self.send[1])
        self.bytes = sum(16 * box.size * count for box, count in zip(outgoing, self.send[1]))

    def _message(self, patches: list[Patch], boxes: list[Box]) -> list[Any]:
        counts = [int(rank != self.team.rank and box.size > 0) for rank, box in enumerate(boxes)]
        kinds = [self._datatype(patches, box) if count else MPI.BYTE for box, count in zip(boxes, counts)]
        return [MPI.BOTTOM, counts, [0] * len(counts), kinds]

    def _datatype(self, patches: list[Patch], box: Box) -> Any:
        view = next(patch[box] for patch in patches if patch.box.contains(box))
        rows = MPI.DOUBLE.Create_hvector(view.shape[0], 2 * view.shape[1], view.strides[0])
        placed = rows.Create_hindexed([1], [view.ctypes.data]).Commit()
        self.team.resources += [rows, placed]
        return placed

    def __call__(self) -> None:
        if self.team.size > 1:
            self.team.comm.Alltoallw(self.send, self.receive)
            self.team.traffic.messages += self.messages
            self.team.traffic.bytes += self.bytes
