"""Where on the grid the work is, now and as far ahead as can be guessed. It is known on a coarse lattice of cells."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nlmpi.box import Array
from nlmpi.case.grid import AXES, Grid
from nlmpi.case.parameters import with_gradient
from nlmpi.case.spec import AreaField
from nlmpi.formula.expr import ZERO, Expr, evaluate, substitute, total
from nlmpi.geometry.geometry import Geometry
from nlmpi.parallel.tiles import Tiling
from nlmpi.schemes.equation import Equation

SAMPLES = 256
# The work of a solid or an empty cell, against that of one with mass.
IDLE_WORK = 0.02
MOMENTS = 4


def lattice(grid: Grid) -> tuple[Array, Array]:
    """The indices of the sampled cells along x and along y."""
    counts = [(cells, min(cells, SAMPLES)) for cells in grid.cells]
    i, j = (((np.arange(count) + 0.5) * cells / count).astype(int) for cells, count in counts)
    return i, j


@dataclass(frozen=True)
class Load:
    """The work in each sampled cell: were all the `floor` in use, and at some `moments` of the time to come."""

    grid: Grid
    floor: Array
    moments: list[Array]

    @classmethod
    def of(cls, geometry: Geometry, in_use: Array | None = None, drift: Array | None = None) -> "Load":
        """The load of samples that are `in_use` now and will move by `drift` cells; by default, of all the floor."""
        grid, (i, j) = geometry.grid, lattice(geometry.grid)
        floor = np.where(geometry.is_solid(i[None, :], j[:, None]), IDLE_WORK, 1.0)
        if in_use is None:
            return cls(grid, floor, [floor])
        shifts = np.outer(np.linspace(0, 1, MOMENTS), np.zeros(2) if drift is None else drift)
        return cls(grid, floor, [np.where(_moved(grid, in_use, shift), floor, IDLE_WORK) for shift in shifts])

    @cached_property
    def mean(self) -> Array:
        return np.asarray(np.mean(self.moments, axis=0))

    def by_tile(self, tiling: Tiling, work: Array) -> Array:
        """Each tile's work in cells with mass, as (rows, columns) of tiles."""
        for axis, (cuts, cells) in enumerate(zip(tiling.cuts, self.grid.cells)):
            edges = np.linspace(0, cells, work.shape[1 - axis] + 1)
            shares = np.diff(np.clip(np.array(cuts)[:, None], edges[:-1], edges[1:]), axis=0)
            work = shares @ work if axis else work @ shares.T
        return work

    def busiest(self, tiling: Tiling) -> float:
        """The most work that any tile has, in the mean over the moments."""
        return float(np.mean([self.by_tile(tiling, work).max() for work in self.moments]))


def _moved(grid: Grid, in_use: Array, cells: Array) -> Array:
    """What leaves through a side that is not periodic is gone."""
    for axis, count in enumerate(in_use.shape[::-1]):
        origins = np.arange(count) - round(float(np.clip(cells[axis] / grid.cells[axis], -1e6, 1e6)) * count)
        is_inside = grid.periodic[axis] | ((origins >= 0) & (origins < count))
        in_use = in_use.take(origins % count, 1 - axis) & (is_inside[:, None] if axis else is_inside)
    return in_use


def expected_load(equation: Equation, is_shared: bool) -> Load:
    """Before a run: the initial data, carried along by their mean free velocity. All the floor, if that is unknown."""
    case, geometry = equation.case, equation.geometry
    is_fed = equation.fed_where() is not ZERO or any(side.values or side.fluxes for side in case.boundaries)
    initial = (
        _sampled(equation, total(abs(one.initial) for one in case.densities)) if is_shared and not is_fed else None
    )
    if initial is None or not (in_use := initial != 0).any():
        return Load.of(geometry)
    alone = {"t": 0} | {label: 0 for term in case.terms for label in with_gradient(term.name, 2)}
    drift = np.zeros(2)
    for axis in case.grid.axes:
        parts = (entry.velocity[axis] for density in case.densities for entry in density.transport)
        velocity = _sampled(equation, substitute(total(parts), alone))
        if velocity is None or not np.isfinite(velocity[in_use]).all():
            return Load.of(geometry)
        drift[axis] = velocity[in_use].mean() / len(case.densities) * case.time.end / case.grid.spacing[axis]
    return Load.of(geometry, in_use, drift)


def _sampled(equation: Equation, formula: Expr) -> Array | None:
    """On the lattice. None if it uses any field but an area."""
    grid, fields, (i, j) = equation.grid, equation.case.fields, lattice(equation.grid)
    x, y = grid.position(0, i)[None, :], grid.position(1, j)[:, None]
    values = dict(zip(AXES, (x, y)))
    for label in formula.names - values.keys():
        if not isinstance(field := fields.get(label), AreaField):
            return None
        values[label] = field.area.holds(x, y, grid.spacing) * 1.0
    return np.broadcast_to(evaluate(formula, values), (j.size, i.size))
