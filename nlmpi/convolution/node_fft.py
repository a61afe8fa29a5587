"""`fft` by nodes: the ranks of each node transform its tiles together, with a rim as wide as the kernel.

The rim is extra work, but only the rim passes between nodes, where a transform of the whole grid sends it all.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

from nlmpi.box import Box, Pair, Patch, hull
from nlmpi.convolution.fft import BAND_ROWS, REARRANGING_NS, Fft, SumsFromSlabs, in_slabs
from nlmpi.convolution.method import Convolver, Method, Problem, Workspace, stored
from nlmpi.convolution.slabs import SlabTransform
from nlmpi.errors import NlmpiError
from nlmpi.parallel.exchange import Exchange
from nlmpi.parallel.network import Message, Network
from nlmpi.parallel.overlaps import sent_by


def suits_nodes(problem: Problem) -> bool:
    groups = problem.network.groups
    return problem.dimensions == 2 and 1 < len(groups) < len(problem.owned)


@dataclass(frozen=True)
class NodeFft(Method):
    """Each node has a transform of its own."""

    name = "fft"
    skips_empty_space = False

    def describe(self) -> str:
        return "fft by nodes"

    def blocks(self, problem: Problem) -> Iterator[Pair]:
        return Fft().blocks(problem)

    def cost(self, problem: Problem, block: Pair) -> float:
        part = _by_nodes(problem).largest
        moved = part.owned[0].size + len(part.weights) * part.wanted[0].size
        return Fft().cost(part, _band(part)) + REARRANGING_NS * moved

    def memory(self, problem: Problem, block: Pair) -> int:
        part = _by_nodes(problem).largest
        return Fft().memory(part, _band(part)) + 32 * (part.owned[0].size + len(part.weights) * part.wanted[0].size)

    def reads(self, problem: Problem, rank: int) -> Box:
        return problem.owned[rank]

    def messages(self, problem: Problem, rank: int) -> list[Message]:
        nodes = _by_nodes(problem)
        group, part = nodes.of(rank)
        back = sent_by(group.index(rank), part.wanted, problem.wanted[group.start : group.stop], (0, 0), 8)
        there = sent_by(rank, problem.owned, nodes.inputs, problem.periods, 8)
        return there + [Message(group[one.to], len(problem.weights) * one.size) for one in back]

    def talking(self, problem: Problem, rank: int) -> float:
        group, part = _by_nodes(problem).of(rank)
        return super().talking(problem, rank) + Fft().talking(part, group.index(rank))

    def build(self, problem: Problem, block: Pair, workspace: Workspace) -> Convolver:
        return _NodeSums(problem, workspace)


def _band(part: Problem) -> Pair:
    return part.outputs.width, BAND_ROWS


class _Nodes:
    """Each node's part of a problem, in whole rows. `inputs` has the rows of the field that each rank takes."""

    def __init__(self, problem: Problem) -> None:
        self.parts = {group: self._part(problem, group) for group in problem.network.groups}
        self.inputs = [box for part in self.parts.values() for box in part.owned]
        self.largest = max(self.parts.values(), key=lambda part: part.inputs.size / len(part.owned))

    def of(self, rank: int) -> tuple[range, Problem]:
        return next((group, part) for group, part in self.parts.items() if rank in group)

    @staticmethod
    def _part(problem: Problem, group: range) -> Problem:
        outputs = hull(*problem.wanted[group.start : group.stop])
        inputs, periods = outputs.reach(problem.offsets), [0, 0]
        for axis, period in enumerate(problem.periods):
            (low, high), (first, end) = inputs.span(axis), problem.inputs.span(axis)
            if not period:
                inputs = inputs.with_span(axis, min(max(low, first), end - 1), max(min(high, end), first + 1))
            elif high - low >= period:
                inputs, periods[axis] = inputs.with_span(axis, first, end), period
        owned, wanted = in_slabs(inputs, len(group)), in_slabs(outputs, len(group))
        return Problem(2, (periods[0], periods[1]), owned, wanted, problem.weights, Network((0,) * len(group)))


# The planner asks for the cost of each of many blocks.
_by_nodes = functools.lru_cache(16)(_Nodes)


class _NodeSums(SumsFromSlabs):
    """With a transform on each node, whose sums go only to that node's tiles."""

    def __init__(self, problem: Problem, workspace: Workspace) -> None:
        nodes = _by_nodes(problem)
        super().__init__(problem, workspace.team, nodes.inputs)
        group, part = nodes.of(self.team.rank)
        node = self.team.lasting_part(group)
        slab_sums = Patch.zeros(part.wanted[node.rank], len(problem.weights))
        on_node, refusal = workspace.of_part(node), None
        try:
            transform = SlabTransform(part, BAND_ROWS, on_node)
        except NlmpiError as error:
            refusal = error
        # Only the ranks of this node know of it so far.
        with self.team.together():
            if refusal:
                raise refusal
        self.calls = stored(on_node, transform, lambda box: ([], self.field), slab_sums.box, _band(part), slab_sums)
        tiles = problem.wanted[group.start : group.stop]
        self.calls.append(Exchange(node, part.wanted, tiles, (0, 0), slab_sums, self.sums))
