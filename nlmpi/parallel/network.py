"""What messages cost between the ranks that have tiles. All of it is a model, for the planner."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

# Within a node. They were fitted to tools/benchmark.py on one machine.
MESSAGE_NS, BYTE_NS = 3000, 0.12
# Between nodes, unless they are given or measured: seconds, and bytes a second for each rank while all send.
LATENCY, BANDWIDTH = 2e-6, 1e9


class Message(NamedTuple):
    """A rank that sends it for its whole node has the bandwidth of `for_ranks` ranks."""

    to: int
    size: int
    for_ranks: float = 1.0


@dataclass(frozen=True)
class Network:
    """`nodes` has the node of each rank. Those of one node are consecutive."""

    nodes: tuple[int, ...]
    latency: float = LATENCY
    bandwidth: float = BANDWIDTH
    shares_memory: bool = True

    @cached_property
    def groups(self) -> list[range]:
        """The ranks that share memory."""
        return runs(self.nodes if self.shares_memory else range(len(self.nodes)))

    def cost(self, rank: int, messages: Iterable[Message]) -> float:
        """Nanoseconds for a rank to send them, one after another."""
        return math.fsum(
            MESSAGE_NS + BYTE_NS * size
            if self.nodes[to] == self.nodes[rank]
            else 1e9 * (self.latency + size / (self.bandwidth * for_ranks))
            for to, size, for_ranks in messages
        )

    @property
    def reduction_ns(self) -> float:
        """Up a tree and down again."""
        nodes = len(set(self.nodes))
        return 2 * (MESSAGE_NS * math.log2(len(self.nodes) / nodes) + 1e9 * self.latency * math.log2(nodes))


def runs(labels: Iterable[object]) -> list[range]:
    """The positions of each run of equal labels."""
    lengths = (len(list(run)) for _, run in itertools.groupby(labels))
    return [range(*ends) for ends in itertools.pairwise(itertools.accumulate(lengths, initial=0))]
