"""Arrays that all ranks of one node can reach, so that they need no messages among themselves."""

import os
import shutil
from typing import Any

import numpy as np
from mpi4py import MPI

from nlmpi.box import ALIGNMENT, SPARE_ROWS, Array, allocate, row_stride
from nlmpi.parallel.machine import may_share_memory
from nlmpi.parallel.network import runs
from nlmpi.parallel.team import Team

# MPI keeps shared memory here, and a rank that finds it full is killed.
BACKING = "/dev/shm"


class SharedMemory:
    """`groups` are the ranks that share it, and `mine` this rank's. Its methods are collective in a group."""

    def __init__(self, team: Team, bytes_a_rank: int | None) -> None:
        """Collective. With no size, no room, or $NLMPI_SHARED_MEMORY=0, each rank is a group of its own."""
        self.team, self.groups = team, runs(range(team.size))
        if bytes_a_rank is not None and team.size > 1:
            self._node = team.comm.Split_type(MPI.COMM_TYPE_SHARED)
            team.resources.append(self._node)
            has_room = os.path.isdir(BACKING) and shutil.disk_usage(BACKING).free > 4 * bytes_a_rank * self._node.size
            leaders, allowed = zip(*team.gather((self._node.bcast(team.rank), has_room and may_share_memory())))
            if all(allowed) and len(runs(leaders)) == len(set(leaders)):
                self.groups = runs(leaders)
        self.mine = next(group for group in self.groups if team.rank in group)

    def arrays(self, shape: tuple[int, ...]) -> "SharedArrays":
        return SharedArrays(self.team, self._node if len(self.mine) > 1 else None, shape)


class SharedArrays:
    """A complex array for each rank of a node, laid out like one from `box.allocate`. It lasts as long as the team."""

    def __init__(self, team: Team, node: Any, shape: tuple[int, ...]) -> None:
        """`node` is a communicator, or None for this rank alone."""
        self._window: Any = None
        self.of_rank: list[Array] = [] if node else [allocate(shape, complex)]
        if not node:
            return
        *layers, height, width = shape
        stride = row_stride(width, 16)
        count = int(np.prod(layers)) * height * stride
        self._window = MPI.Win.Allocate_shared(16 * (count + SPARE_ROWS * stride) + ALIGNMENT, comm=node)
        team.resources.append(self._window)
        for rank in range(node.size):
            memory: Any = self._window.Shared_query(rank)[0]
            array = np.frombuffer(memory, complex, count, -memory.address % ALIGNMENT)
            self.of_rank.append(array.reshape(*layers, height, stride)[..., :width])
        self.of_rank[node.rank][...] = 0
        self.synchronise()

    def synchronise(self) -> None:
        """Collective on the node: what any rank has written, all can now read."""
        if self._window:
            self._window.Fence()
