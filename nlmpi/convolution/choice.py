"""Choosing, by predicted cost, a method for each field and the shape of block that they all work on."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from nlmpi.box import Pair
from nlmpi.convolution.coarse import Coarse, coarse_problem
from nlmpi.convolution.direct import Direct, default_block
from nlmpi.convolution.fft import Fft
from nlmpi.convolution.local_fft import LocalFft
from nlmpi.convolution.method import Method, Problem
from nlmpi.convolution.node_fft import NodeFft, suits_nodes
from nlmpi.convolution.splines import fits
from nlmpi.convolution.trimming import trimmed_methods
from nlmpi.parallel.overlaps import sent_by

METHODS: dict[str, Callable[[Problem], Method]] = {
    "direct": Direct.of,
    "local-fft": lambda problem: LocalFft(),
    "fft": lambda problem: Fft(),
}
# Beyond this many weights, direct sums cannot win, and `auto` does not spend time on analysing them.
MOST_DIRECT_WEIGHTS = 200**2
# The fluxes' share: a cell, the start of a row, and the start of a block.
FLUX_CELL_NS, FLUX_ROW_NS, FLUX_BLOCK_CALLS = 2.5, 40, 6
# Sums on a larger block leave the cache before they are used, at this cost for each doubling.
CACHED_POINTS, SPILL_NS = 25_000, 1.0


@dataclass(frozen=True)
class Choice:
    """A method for each field, and their block. A stage takes `cost` nanoseconds, or `computing` without messages."""

    methods: list[Method]
    block: Pair
    cost: float
    computing: float


class Candidates:
    """The methods allowed for one field. The work on its weights is done once, for all the tilings tried."""

    def __init__(self, problem: Problem, requested: str, tolerance: float) -> None:
        names = [name for name in METHODS if requested in ("auto", name)]
        approximate = tolerance > 0 and problem.dimensions == 2
        fitted = fits(problem.weights, problem.periods, tolerance) if approximate else []
        self.coarse = [(fit, Candidates(coarse_problem(problem, fit), requested, 0)) for fit in fitted]
        if problem.offsets.size > MOST_DIRECT_WEIGHTS and "direct" in names and (names[1:] or fitted):
            names.remove("direct")
        self.uncoarsened = [METHODS[name](problem) for name in names]
        if approximate and "direct" in names and problem.offsets.size <= MOST_DIRECT_WEIGHTS:
            self.uncoarsened += trimmed_methods(problem, tolerance)

    def methods(self, problem: Problem) -> list[Method]:
        """Those on the grid itself, and one for each coarse grid that keeps within the tolerance."""
        methods = list(self.uncoarsened)
        if Fft() in methods:
            # A small transform is quicker on a few ranks than the messages that would share it among all.
            methods += map(Fft, _fewer_ranks(problem))
            methods += [NodeFft()] * suits_nodes(problem)
        for fit, inner in self.coarse:
            coarse = coarse_problem(problem, fit)
            choice = choose(coarse, [(coarse, inner)], _coarse_halo_cost)
            methods.append(Coarse(fit, coarse, choice.methods[0], choice.block))
        return methods


def _fewer_ranks(problem: Problem) -> list[int]:
    """A quarter, a sixteenth and so on, and those of one node."""
    ranks = len(problem.owned)
    counts = {max(ranks >> shift, 1) for shift in range(2, ranks.bit_length() + 2, 2)}
    return sorted((counts | {len(problem.network.groups[0])}) - {ranks})


def _coarse_halo_cost(problem: Problem, method: Method) -> float:
    halos, middle = [method.reads(problem, rank) for rank in range(len(problem.owned))], len(problem.owned) // 2
    return problem.network.cost(middle, sent_by(middle, problem.owned, halos, problem.periods, 8))


def choose(
    points: Problem, fields: Sequence[tuple[Problem, Candidates]], halo_cost: Callable[[Problem, Method], float]
) -> Choice:
    """The cheapest block, and methods for it. `points` says where sums are wanted, even if there is no field."""
    offers = [(problem, candidates.methods(problem)) for problem, candidates in fields]
    # The first rank always has columns of a transform, the next may carry them to another node, and a middle one has
    # the most neighbours.
    ranks = {0, min(1, len(points.wanted) - 1), len(points.wanted) // 2}
    talking = [
        [max(method.talking(problem, rank) for rank in ranks) + halo_cost(problem, method) for method in methods]
        for problem, methods in offers
    ]
    blocks = {block for problem, methods in offers for method in methods for block in method.blocks(problem)}
    choices = []
    for block in sorted({points.clipped(block) for block in blocks or [default_block(points)]}):
        cost, waiting, chosen = _flux_cost(points, block), 0.0, []
        for (problem, methods), extras in zip(offers, talking):
            costs = [method.cost(problem, block) + extra for method, extra in zip(methods, extras)]
            best = costs.index(min(costs))
            cost, waiting = cost + costs[best], waiting + extras[best]
            chosen.append(methods[best])
        choices.append(Choice(chosen, block, cost, cost - waiting))
    cheapest = min(choices, key=lambda choice: choice.cost)
    if points.is_patchy and all(isinstance(method, Direct) for method in cheapest.methods):
        # The costs are those of a full tile, and do not show what small blocks pass over.
        return replace(cheapest, block=points.clipped(default_block(points)))
    return cheapest


def _flux_cost(points: Problem, block: Pair) -> float:
    """Predicted nanoseconds for the fluxes, which are computed on the same blocks as the sums."""
    blocks = math.prod(points.block_counts(block))
    spilled = max(0.0, math.log2(math.prod(block) / CACHED_POINTS))
    return (FLUX_CELL_NS + SPILL_NS * spilled) * points.points(block) + blocks * (
        FLUX_BLOCK_CALLS * points.call_ns + FLUX_ROW_NS * block[1]
    )
