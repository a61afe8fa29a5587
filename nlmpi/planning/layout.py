"""The boxes and the convolution problems that follow from a tiling."""

from dataclasses import replace

from nlmpi.box import HERE, Box, hull
from nlmpi.convolution.method import CALL_IN_BURST_NS, CALL_NS, Method, Problem
from nlmpi.formula.planes import Plane
from nlmpi.native.program import Pass, Program
from nlmpi.parallel.network import Message, Network
from nlmpi.parallel.overlaps import sent_by
from nlmpi.parallel.tiles import Tiling
from nlmpi.planning.combinations import Circumstances, FastPath, allows
from nlmpi.schemes.coefficients import Integrand
from nlmpi.schemes.equation import Equation

INTEGRAND = Plane("integrand")


def integrand_program(integrand: Integrand, scalars: tuple[str, ...] = ()) -> Program:
    """The program that evaluates the formula under a nonlocal term's integral."""
    return Program([Pass({INTEGRAND: integrand.formula})], scalars)


class Layout:
    """The boxes that follow from a tiling: which cells each rank owns, and which it reads.

    `points` says where each rank needs nonlocal sums, and `problems` has the convolution of each integrand.
    `field_reach` has the offsets of the cells that each integrand's formula reads.
    """

    def __init__(self, equation: Equation, tiling: Tiling, network: Network) -> None:
        self.equation = equation
        self.grid = equation.grid
        self.tiles = tiling.boxes
        self.integrands = list(equation.coefficients.integrands.values())
        margin = equation.points.width - 1, equation.points.height - 1
        wanted = [tile.reach(equation.points) for tile in self.tiles]
        self.allows_bursts = allows(Circumstances(equation, len(self.tiles)), FastPath.BURSTS)
        call_ns = CALL_IN_BURST_NS if self.allows_bursts else CALL_NS
        is_patchy = not self.allows_bursts and equation.is_patchy
        self.points = Problem(
            self.grid.dimensions, self.grid.periods, self.tiles, wanted, [], network, margin, call_ns, is_patchy
        )
        self.problems = [self._problem(integrand) for integrand in self.integrands]
        self.field_reach = [hull(HERE, *integrand_program(integrand).planes.values()) for integrand in self.integrands]

    def _problem(self, integrand: Integrand) -> Problem:
        """The convolution of one integrand. Where it is not zero beyond the domain, the outer tiles own that too."""
        grid, points, weights = self.grid, self.points, [entry.weights for entry in integrand.sums]
        read = hull(grid.box, points.outputs.reach(hull(*(one.box for one in weights))))
        # The corners belong to the bottom and top, so what spills there also reaches past the left and right.
        spills = [*integrand.spills, False, False][:4]
        spills[:2] = [not grid.periodic[0] and (side or any(spills[2:])) for side in spills[:2]]
        owned = [self._extended(tile, read, spills) for tile in self.tiles]
        return replace(points, owned=owned, weights=weights)

    def owned_points(self) -> list[Box]:
        """The points, shared out: those beyond a side that is not periodic go to the tile beside it."""
        sides = [not periodic for periodic in self.grid.periodic for _ in range(2)]
        return [self._extended(tile, self.points.outputs, sides) for tile in self.tiles]

    def _extended(self, tile: Box, to: Box, sides: list[bool]) -> Box:
        """The tile, with each edge that lies on one of the chosen sides of the grid moved out to that of `to`."""
        edges = zip(tile, self.grid.box, to, sides)
        return Box(*(far if wanted and edge == end else edge for edge, end, far, wanted in edges))

    def near_halos(self) -> list[Box]:
        """Each tile with the cells that its fluxes read."""
        return [tile.reach(self.equation.stencil) for tile in self.tiles]

    def halos(self, methods: list[Method]) -> list[Box]:
        """Each tile with all the cells that it reads."""
        parts = list(zip(methods, self.problems, self.field_reach))
        return [
            hull(near, *(read.reach(reach) for m, problem, reach in parts if (read := m.reads(problem, rank)).size))
            for rank, near in enumerate(self.near_halos())
        ]

    def halo_messages(self, halos: list[Box], rank: int) -> list[Message]:
        """Those that a rank sends to fill the others' halos."""
        return sent_by(rank, self.tiles, halos, self.grid.periods, 8 * len(self.equation.balances))

    def halo_ns(self, halos: list[Box]) -> float:
        """Predicted for the messages of a middle rank."""
        middle = len(halos) // 2
        return self.points.network.cost(middle, self.halo_messages(halos, middle))

    def halo_cost(self, problem: Problem, method: Method) -> float:
        """The same, if a convolution takes this method."""
        return self.halo_ns([hull(near, method.reads(problem, rank)) for rank, near in enumerate(self.near_halos())])
