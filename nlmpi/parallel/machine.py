"""Where a team's ranks are, how many cores they really have, and how quick the network between them is."""

import contextlib
import math
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from time import perf_counter

import numpy as np

from nlmpi.parallel.network import BANDWIDTH, LATENCY, Network
from nlmpi.parallel.team import Team, node_name

# A message grows until it takes this long, so that neither its latency nor a link's burst counts, or is this large.
PROBE_SECONDS, LARGEST_PROBE = 0.03, 1 << 24
PINGS = 20


@dataclass(frozen=True)
class Machine:
    """`ranks` lists those of each node, and `cores` has the number that each node gives them together."""

    ranks: tuple[tuple[int, ...], ...]
    cores: tuple[int, ...]
    latency: float = LATENCY
    bandwidth: float = BANDWIDTH
    shares_memory: bool = True

    @classmethod
    def imagined(cls, ranks: int, ranks_a_node: int | None = None) -> "Machine":
        """With a core for each rank, by default on one node."""
        size = ranks_a_node or ranks
        nodes = tuple(tuple(range(first, min(first + size, ranks))) for first in range(0, ranks, size))
        return cls(nodes, tuple(map(len, nodes)))

    @classmethod
    def of(cls, team: Team) -> "Machine":
        """Collective. The network is not yet measured."""
        ranks, allowed, quotas = dict[str, list[int]](), dict[str, set[int]](), dict[str, float]()
        for rank, (node, processors, quota) in enumerate(team.gather((node_name(), _processors(), _quota()))):
            ranks.setdefault(node, []).append(rank)
            allowed.setdefault(node, set()).update(processors)
            quotas[node] = max(quotas.get(node, 0), quota)
        cores = tuple(int(min(len(allowed[node]), quotas[node])) for node in ranks)
        return cls(tuple(map(tuple, ranks.values())), cores, shares_memory=may_share_memory())

    def in_order(self, with_cores: bool) -> list[int]:
        """The ranks as they are given tiles: node by node, and `with_cores` no more than each node has."""
        return [rank for ranks, cores in zip(self.ranks, self.cores) for rank in ranks[: cores if with_cores else None]]

    def network(self, ranks: list[int]) -> Network:
        node_of = {rank: node for node, members in enumerate(self.ranks) for rank in members}
        return Network(tuple(node_of[rank] for rank in ranks), self.latency, self.bandwidth, self.shares_memory)

    def measured(self, team: Team) -> "Machine":
        """Collective: with the latency and the bandwidth found while ranks on neighbouring nodes all exchange data."""
        if len(self.ranks) == 1:
            return self
        pairs = [
            pair
            for node in range(1, len(self.ranks), 2)
            for pair in zip(self.ranks[node - 1][: self.cores[node - 1]], self.ranks[node][: self.cores[node]])
        ]
        partner = {one: other for pair in pairs for one, other in (pair, pair[::-1])}.get(team.rank)
        latency, size, seconds = _exchange_seconds(team, partner, 8, PINGS), 1 << 14, 0.0
        while seconds < PROBE_SECONDS and size < LARGEST_PROBE:
            size *= 4
            seconds = _exchange_seconds(team, partner, size, 3)
        return replace(self, latency=latency, bandwidth=size / max(seconds - latency, seconds / 2))


def may_share_memory() -> bool:
    return os.environ.get("NLMPI_SHARED_MEMORY") != "0"


def _exchange_seconds(team: Team, partner: int | None, size: int, rounds: int) -> float:
    """Collective: the median of the rounds, for the slowest pair."""
    outgoing, incoming, times = np.zeros(size, np.uint8), np.zeros(size, np.uint8), []
    for _ in range(rounds):
        began = perf_counter()
        if partner is not None:
            team.comm.Sendrecv(outgoing, partner, recvbuf=incoming, source=partner)
        times.append(perf_counter() - began)
    return max(team.gather(float(np.median(times))))


def _processors() -> set[int]:
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))


def _quota() -> float:
    """The cores' worth of time that a container or a job allows."""
    limits = (setting.split() for setting in cgroup_settings("cpu.max"))
    return min((math.ceil(int(time) / int(period)) for time, period in limits if time != "max"), default=math.inf)


def cgroup_settings(name: str, controller: str = "", root: Path = Path("/")) -> Iterator[str]:
    """A setting of this process's control group and of those above it. Version 1 has a tree for each `controller`."""
    with contextlib.suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controller in controllers.split(","):
                group = root / "sys/fs/cgroup" / controllers / path.lstrip("/")
                files = (folder / name for folder in (group, *group.parents))
                yield from (file.read_text().strip() for file in files if file.exists())
