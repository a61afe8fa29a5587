"""Choosing, by predicted time, the ranks that work, their tiles and their methods. Planning allocates no grid."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from nlmpi.box import Pair, hull
from nlmpi.convolution.choice import MOST_DIRECT_WEIGHTS, Candidates, choose
from nlmpi.convolution.method import Method, Problem
from nlmpi.errors import CaseError
from nlmpi.parallel.machine import Machine
from nlmpi.parallel.network import Network
from nlmpi.parallel.tiles import Tiling, candidates, cut
from nlmpi.planning.layout import Layout
from nlmpi.planning.load import Load, expected_load
from nlmpi.schemes.coefficients import Integrand
from nlmpi.schemes.equation import Equation
from nlmpi.schemes.growth import seeding_terms
from nlmpi.schemes.round_off import magnified_terms

TILINGS_TRIED = 3
# What Python adds to a stage as soon as there are several ranks, and to any stage outside a burst.
TEAM_NS, STAGE_NS = 20_000, 20_000
# More ranks must be predicted to gain this much, since each is one more that can hold all the others up.
LEAST_GAIN = 1.05


@dataclass(frozen=True)
class Plan:
    """The tiles and convolution methods chosen for a case on some machine.

    `ranks` are those that get the tiles, and `methods` has one entry for each integrand. A tile is worked through in
    blocks of `block` points along x and y. `stage_ns` is the predicted time of one stage of a step.
    """

    ranks: list[int]
    network: Network
    tiling: Tiling
    methods: list[Method]
    block: Pair
    stage_ns: float

    def layout(self, equation: Equation) -> Layout:
        return Layout(equation, self.tiling, self.network)

    @property
    def skips_empty_space(self) -> bool:
        return all(method.skips_empty_space for method in self.methods)


def make_plan(equation: Equation, machine: Machine) -> Plan:
    """The quickest plan. With `solver.ranks = "auto"`, it halves the ranks for as long as that may pay."""
    solver = equation.case.solver
    latency = machine.latency if solver.latency is None else solver.latency
    machine = replace(machine, latency=latency, bandwidth=solver.bandwidth or machine.bandwidth)
    ranks = machine.in_order(with_cores=solver.spares_ranks)
    planner = Planner(equation, expected_load(equation, is_shared=len(ranks) > 1))
    best = planner.quickest(ranks, machine.network(ranks))
    counts = {len(ranks) >> shift for shift in range(1, len(ranks).bit_length())}
    counts |= {min(len(machine.ranks[0]), machine.cores[0])} - {len(ranks)}
    for count in sorted(counts, reverse=True) if solver.spares_ranks else ():
        plan = planner.quickest(ranks[:count], machine.network(ranks[:count]))
        best = plan if plan.stage_ns < LEAST_GAIN * best.stage_ns else best
        if plan.stage_ns > 1.5 * best.stage_ns and len(set(plan.network.nodes)) == len(set(best.network.nodes)):
            break
    return best


class Planner:
    """Plans one equation for one load. The work on its weights is done once, for all the tilings tried."""

    def __init__(self, equation: Equation, load: Load) -> None:
        self.equation = equation
        self.load = load
        self._options: list[Candidates] = []

    def quickest(self, ranks: list[int], network: Network) -> Plan:
        """Tries a few tilings for at most these ranks."""
        plans = (
            self.on(tiling, ranks, network)
            for tiling in dict.fromkeys(self._tilings(len(ranks), len(network.groups[0])))
        )
        return min(plans, key=lambda plan: plan.stage_ns)

    def _tilings(self, ranks: int, ranks_a_node: int) -> Iterator[Tiling]:
        cells, loads = self.equation.grid.cells, (self.load.floor, self.load.mean)
        tilings = [cut(cells, counts, work) for counts in _tile_counts(self.equation, ranks) for work in loads]
        yield from tilings
        yield min(tilings, key=lambda tiling: sum(tiling.boxes[0].shape)).by_nodes(ranks_a_node)

    def on(self, tiling: Tiling, ranks: list[int], network: Network) -> Plan:
        """The best methods for a tiling, on the first of these ranks."""
        count = len(tiling.boxes)
        network = replace(network, nodes=network.nodes[:count])
        layout = Layout(self.equation, tiling, network)
        self._options = self._options or [
            _candidates(self.equation, *pair) for pair in zip(layout.integrands, layout.problems)
        ]
        choice = choose(layout.points, list(zip(layout.problems, self._options)), layout.halo_cost)
        plan = Plan(ranks[:count], network, tiling, choice.methods, choice.block, 0)
        # The methods' costs are those of the largest tile, were it full.
        used = self.load.busiest(tiling) / max(box.size for box in tiling.boxes) if plan.skips_empty_space else 1
        talking = choice.cost - choice.computing if choice.methods else layout.halo_ns(layout.near_halos())
        agreeing = network.reduction_ns * (self.equation.case.time.dt is None) + TEAM_NS * (count > 1)
        python_ns = 0 if layout.allows_bursts else STAGE_NS
        return replace(plan, stage_ns=python_ns + used * choice.computing + talking + agreeing)


def _candidates(equation: Equation, integrand: Integrand, problem: Problem) -> Candidates:
    """The convolution methods that the case allows for one integrand."""
    # Dividing by the weight of a few cells at the edge would magnify an error without bound.
    exact = any(entry.term.normalize == "domain" for entry in integrand.sums)
    solver = equation.case.solver
    method = solver.convolution
    if (seeding_terms(equation) | magnified_terms(equation)) & {entry.term.name for entry in integrand.sums}:
        # Only direct sums are exactly 0 in empty space, and exact to the last digits of their smallest values.
        exact, method = True, "direct" if method == "auto" and problem.offsets.size <= MOST_DIRECT_WEIGHTS else method
    return Candidates(problem, method, 0 if exact else solver.tolerance)


def _tile_counts(equation: Equation, ranks: int) -> list[Pair]:
    """The tilings with the least halo, and the one with whole rows that `fft` prefers."""
    case = equation.case
    if case.solver.tiles:
        if math.prod(case.solver.tiles) > ranks:
            raise CaseError(
                f"solver.tiles: {list(case.solver.tiles)} needs {math.prod(case.solver.tiles)} ranks, not {ranks}"
            )
        return [case.solver.tiles]
    possible = list(candidates(case.grid.cells, ranks))
    most = max(map(math.prod, possible))
    busy = [counts for counts in possible if math.prod(counts) >= (most if most == ranks else 0.85 * most)]
    reach = hull(equation.stencil, *(entry.weights.box for entry in equation.coefficients.sums.values()))

    def halo_cells(counts: Pair) -> float:
        return math.prod(n / c + (r if c > 1 else 0) for n, c, r in zip(case.grid.cells, counts, reach.shape[::-1]))

    return sorted({*sorted(busy, key=halo_cells)[:TILINGS_TRIED], busy[0]})
