"""The all-to-all step of a distributed transform."""

from collections.abc import Mapping, Sequence
from typing import Any

from mpi4py import MPI

from nlmpi.box import Array
from nlmpi.parallel.team import Team

# Some blocks of rows, which travel as one message.
Blocks = Sequence[Array]


class Transpose:
    """Sends one message to each of some ranks, and receives one from each of some.

    Both ends have the same padded rows, so a block travels as it lies: MPI is several times quicker on
    contiguous memory than on subarrays.
    """

    def __init__(self, team: Team, outgoing: Mapping[int, Blocks], incoming: Mapping[int, Blocks]) -> None:
        self.traffic, self.arrays = team.traffic, (outgoing, incoming)
        later_first = sorted(outgoing, key=lambda rank: (rank - team.rank) % team.size)
        self.requests = [team.comm.Recv_init(_memory(team, blocks), rank) for rank, blocks in incoming.items()]
        self.requests += [team.comm.Send_init(_memory(team, outgoing[rank]), rank) for rank in later_first]
        self.messages, self.bytes = len(outgoing), sum(rows.nbytes for blocks in outgoing.values() for rows in blocks)
        team.resources += self.requests

    def __call__(self) -> None:
        if self.requests:
            MPI.Prequest.Startall(self.requests)
            MPI.Request.Waitall(self.requests)
            self.traffic.messages += self.messages
            self.traffic.bytes += self.bytes


def _memory(team: Team, blocks: Blocks) -> list[Any]:
    """The rows with their padding, as an MPI buffer."""
    lengths, addresses = [len(rows) * rows.strides[0] // 8 for rows in blocks], [rows.ctypes.data for rows in blocks]
    datatype = MPI.DOUBLE.Create_hindexed(lengths, addresses).Commit()
    team.resources.append(datatype)
    return [MPI.BOTTOM, 1, datatype]
