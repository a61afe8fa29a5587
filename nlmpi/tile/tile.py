"""One rank's share of the grid: its cells' flags, and the buffers that hold the densities."""

import numpy as np

from nlmpi.box import Box, Patch
from nlmpi.case.grid import Grid
from nlmpi.case.spec import Case
from nlmpi.convolution.method import Workspace
from nlmpi.formula.planes import Plane
from nlmpi.geometry.geometry import Geometry
from nlmpi.parallel.team import Team
from nlmpi.planning.buffers import Buffer, buffer_count
from nlmpi.planning.plan import Plan
from nlmpi.schemes.cells import (
    BEYOND,
    CLOSED,
    CUT,
    FLAGS,
    INLET,
    LOST_APERTURE,
    LOST_VOLUME,
    SOLID,
    state_plane,
)
from nlmpi.schemes.equation import Equation
from nlmpi.schemes.growth import seeding_terms


class Tile:
    """`box` has this rank's cells, and `points` the places at which they need velocities.

    Each of the `buffers` can hold all densities, with their halo. The `current` one holds the present state.
    """

    def __init__(self, team: Team, equation: Equation, plan: Plan) -> None:
        self.team = team
        self.equation = equation
        self.plan = plan
        self.case = equation.case
        self.grid = equation.grid
        self.geometry = equation.geometry
        self.workspace = Workspace(team, self.grid.dimensions)
        self.layout = plan.layout(equation)
        self.halos = self.layout.halos(plan.methods)
        self.box = self.layout.tiles[team.rank]
        self.points = self.layout.points.wanted[team.rank]
        self.current: Buffer = 0
        # The values of the variables as they were last worked out, by the names of their scalars.
        self.variables: dict[str, float] = {}
        padded = self.halos[team.rank]
        with team.together():
            self.buffers = [self.zeros(padded, len(equation.balances)) for _ in range(buffer_count(equation))]
            self.flags = flags_on(self.geometry, padded)
            # What kernels read besides the state: flags, cut cells, static formulas, divisors, and what features add.
            self.tables: dict[Plane, Patch] = {FLAGS: self.flags, **self._cut_tables(padded)}

    @property
    def densities(self) -> Patch:
        """The present state, with a layer for each density."""
        return self.buffers[self.current]

    def _cut_tables(self, box: Box) -> dict[Plane, Patch]:
        geometry = self.geometry
        tables = {plane: self.zeros(box) for plane in (LOST_VOLUME, *LOST_APERTURE) if geometry.is_cut}
        for band in box.bands() if tables else ():
            wholes = geometry.volume(band), geometry.aperture(band, 0), geometry.aperture(band, 1)
            for table, whole in zip(tables.values(), wholes):
                table[band][whole != 1] = 1 - whole[whole != 1]
        return tables

    def zeros(self, box: Box, *layers: int) -> Patch:
        return Patch.zeros(box, *layers, aligned_at=self.box.x0)

    def blocks(self) -> list[Box]:
        """The blocks that hold fluid."""
        size = (points - shared for points, shared in zip(self.plan.block, self.layout.points.margin))
        return [box for box in self.box.split(*size) if not (self.flags[box] & SOLID).all()]

    def describe_least(self, candidates: list[tuple[float, int, int]]) -> str | None:
        """Collective: the place of the least of all ranks' (value, j, i), if there is any."""
        everyones = [candidate for found in self.team.gather(candidates) for candidate in found]
        if not everyones:
            return None
        _, j, i = min(everyones)
        return self.grid.describe(i, j)

    def noisy_sums(self) -> list[Plane]:
        """The sums that come from a transform, although its round-off could seed growth in empty cells."""
        seeding, methods = seeding_terms(self.equation), zip(self.layout.integrands, self.plan.methods)
        transformed = (one for integrand, method in methods if method.name != "direct" for one in integrand.sums)
        return [one.plane for one in transformed if one.term.name in seeding]

    def planes(self, buffer: Buffer) -> dict[Plane, Patch]:
        """All that a kernel may read, with the state in this buffer."""
        layers = range(len(self.equation.balances))
        return self.tables | {state_plane(k): self.buffers[buffer].layer(k) for k in layers}


def beyond(case: Case, box: Box, side: int) -> Box:
    """The part of a box that lies beyond a side of the domain."""
    axis, (low, high), cells = side // 2, box.span(side // 2), case.grid.cells[side // 2]
    return box.with_span(axis, max(low, cells), high) if side % 2 else box.with_span(axis, low, min(high, 0))


def along_edge(grid: Grid, box: Box, side: int) -> Box:
    """The domain's outermost cells on a side, over the length of a box."""
    edge = (grid.cells[side // 2] - 1) * (side % 2)
    return box.with_span(side // 2, edge, edge + 1)


def flags_on(geometry: Geometry, box: Box) -> Patch:
    """The flags of any cells, but for FED and RESTING."""
    case, flags = geometry.case, Patch.zeros(box, dtype=np.uint8)
    for band in box.bands(1 << 18):
        wider = _cell_flags(geometry, band.reach(Box(-1, 1, 1 - case.grid.dimensions, 1)))
        flags[band] = wider[band]
        for axis in case.grid.axes:
            is_closed = (wider[band] | wider[band.shift(axis - 1, -axis)]) & SOLID != 0
            if geometry.is_cut:
                is_closed |= geometry.aperture(band, axis) == 0
            flags[band] |= is_closed * np.uint8(CLOSED[axis])
    return flags


def _cell_flags(geometry: Geometry, box: Box) -> Patch:
    case, flags = geometry.case, Patch(np.zeros(box.shape, np.uint8), box)
    if geometry.has_solids:
        flags[box] = geometry.is_solid(*geometry.indices(box)) * SOLID
    if geometry.is_cut:
        flags[box] |= (geometry.volumes.find(*geometry.indices(box)) >= 0) * np.uint8(CUT)
    for side, boundary in enumerate(case.boundaries):
        ghosts = flags[beyond(case, box, side)]
        if boundary.kind == "outflow":
            ghosts |= BEYOND
        elif boundary.kind != "periodic":
            ghosts[...] = BEYOND | SOLID * boundary.is_closed | INLET * bool(boundary.fluxes)
    return flags
