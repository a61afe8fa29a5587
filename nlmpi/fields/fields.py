"""The values of a case's fields on one tile, at cell centres and faces."""

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np

from nlmpi.box import Array, Box, Patch, around, hull
from nlmpi.case.given import given_values
from nlmpi.case.grid import AXES, FACES, Place
from nlmpi.case.parameters import with_gradient
from nlmpi.case.shapes import Area
from nlmpi.case.spec import (
    AreaField,
    ArrayField,
    BarrierField,
    DoorwayField,
    GivenField,
    HiddenField,
    MouthsField,
    NearField,
    PointsField,
    RouteField,
    SmoothedField,
)
from nlmpi.case.table import blame
from nlmpi.errors import CaseError
from nlmpi.fields.area_mouths import all_mouths
from nlmpi.fields.deposit import deposit
from nlmpi.fields.hidden import hidden_slope
from nlmpi.fields.rim import Rim
from nlmpi.fields.routes import solve_route
from nlmpi.fields.shortcuts import Shortcuts
from nlmpi.fields.smoothing import Smoothing
from nlmpi.formula.expr import ZERO, Expr, evaluate, load, walk
from nlmpi.formula.planes import Plane
from nlmpi.geometry.doorways import length_over_area
from nlmpi.geometry.lattice import Sparse
from nlmpi.geometry.lines import blocked_faces
from nlmpi.geometry.nearest import Nearest, wall_edges
from nlmpi.readers.arrays import open_array
from nlmpi.schemes.cells import CLOSED, SOLID
from nlmpi.schemes.stored_fields import field_at
from nlmpi.tile.tile import Tile, flags_on

STORED, IS_CLOSED = Plane("field"), [Plane("is closed", (axis,)) for axis in (0, 1)]
UNITS_A_CELL = 2.0**45


class Fields:
    """Areas and lines are looked at point by point; other kinds are stored cell by cell, from `build` to `release`."""

    def __init__(self, tile: Tile) -> None:
        self.tile = tile
        self.grid = tile.grid
        self.specs = dict(tile.case.fields)
        needed = tile.layout.points.wanted
        if any(term.of.names - {"t", *AXES, *tile.case.density_names} for term in tile.case.terms):
            needed = list(map(hull, needed, tile.halos))
        if any(static.is_merged for static in tile.equation.coefficients.statics.values()):
            needed = [box.reach(tile.geometry.group_reach) for box in needed]
        # A gradient at a face reads two cells beyond it.
        self.rims = [box.reach(around(2, self.grid.dimensions)) for box in needed]
        self.labels = {
            label: (key, axis)
            for key in self.specs
            for label, axis in zip(with_gradient(key, self.grid.dimensions), (None, 0, 1))
        }
        self.cells: dict[str, Patch] = {}
        self.scales: dict[str, float] = {}
        self.lines: dict[str, Nearest | Sparse | list[Sparse]] = {}
        self.mouths = all_mouths(tile.geometry)
        # Each route has a row of `wanted`, which says from which mouths it goes through their links.
        routes = [key for key, spec in self.specs.items() if isinstance(spec, RouteField)]
        self.route_rows = {key: row for row, key in enumerate(routes)}
        self.wanted = np.zeros((len(routes), len(self.mouths)))
        self.shortcuts: dict[str, Shortcuts] = {}

    @cached_property
    def flags(self) -> Patch:
        """On the tile with its rim."""
        return flags_on(self.tile.geometry, self.rims[self.tile.team.rank])

    def release(self, kept: Iterable[str] = ()) -> None:
        """Free the memory: steps read only the tables made from the fields."""
        self.cells = {key: self.cells[key] for key in kept}
        self.shortcuts = {key: one for key, one in self.shortcuts.items() if key in self.cells}
        self.scales.clear()
        self.lines.clear()

    def build(self, formulas: Iterable[Expr]) -> None:
        """Collective: build the fields that these formulas use."""
        used = self._keys(formulas)
        for key, spec in reversed(self.specs.items()):
            if key in used and isinstance(spec, RouteField):
                used |= self._keys([spec.cost, spec.needed_where])
            elif key in used and isinstance(spec, SmoothedField):
                used.add(spec.route)
        for key, spec in self.specs.items():
            if key in used and key not in {*self.cells, *self.scales, *self.lines}:
                with blame(spec.key):
                    self._build(key)

    def _keys(self, formulas: Iterable[Expr]) -> set[str]:
        return {self.labels[label][0] for formula in formulas for label in formula.names if label in self.labels}

    def evaluate(self, formula: Expr, box: Box, place: Place = Place.CENTRE, **given: Array) -> Array:
        """A formula of x, y, built fields and the `given` variables, at that place in each cell of a box."""
        values = self.grid.coordinates(box, place) | given
        values |= {label: self._values(label, box, place) for label in formula.names if label in self.labels}
        return np.broadcast_to(evaluate(formula, values), box.shape)

    def _build(self, key: str) -> None:
        tile, spec = self.tile, self.specs[key]
        if isinstance(spec, AreaField):
            self.scales[key] = 1.0 if spec.total is None else spec.total / self._open_size(spec.area)
            return
        if isinstance(spec, MouthsField):
            mouths = (cell for mouth in self.mouths if mouth.link == spec.link for cell in mouth.cells)
            self.lines[key] = Sparse(dict.fromkeys(mouths, 1.0))
            return
        if isinstance(spec, NearField):
            edges = (
                wall_edges(tile.geometry) if spec.line is None else np.stack([spec.line[:-1], spec.line[1:]], axis=1)
            )
            self.lines[key] = Nearest(edges, spec.reach, is_one_sided=spec.line is None)
            return
        if isinstance(spec, BarrierField):
            others = [barrier.line for barrier in tile.case.barriers if barrier.line is not spec.line]
            self.lines[key] = blocked_faces(tile.geometry, spec.line, others)
            return
        if isinstance(spec, DoorwayField):
            self.lines[key] = Sparse(length_over_area(tile.geometry, spec.lines))
            return
        self.cells[key] = cells = Patch.zeros(self.rims[tile.team.rank])
        fill_rim = Rim(tile, self.rims, cells)
        if isinstance(spec, ArrayField | GivenField):
            with tile.team.together():
                self._read(spec, cells)
        elif isinstance(spec, PointsField):
            deposit(tile, spec, cells, fill_rim)
        elif isinstance(spec, HiddenField):
            for band in tile.box.bands(1 << 20):
                cells[band] = hidden_slope(tile.geometry, spec, band)
        elif isinstance(spec, SmoothedField):
            Smoothing(tile, self.cells[spec.route], cells, spec.deviation, self.shortcuts.get(spec.route))()
        else:
            if spec.closures:
                self.shortcuts[key] = Shortcuts(tile, spec, self.mouths, self.wanted[self.route_rows[key]])
            solve_route(tile, spec, cells, self.evaluate, self.shortcuts.get(key))
        fill_rim()

    def _fluid(self, box: Box) -> Array:
        return np.asarray(self.tile.flags[box] & SOLID == 0)

    def _open_size(self, area: Area) -> float:
        """Collective: the size of an area's open part. It is a sum of integers, and so the same on any tiles."""
        geometry = self.tile.geometry
        bands = self.tile.box.overlap(geometry.cells_around(area)).bands()
        parts = (geometry.share(area, band) * geometry.volume(band) * self._fluid(band) for band in bands)
        units = sum(
            self.tile.team.gather(sum(int(np.rint(UNITS_A_CELL * part).astype(np.int64).sum()) for part in parts))
        )
        if not units:
            raise CaseError("the area holds no fluid cell; is it inside a wall, off the grid, or very small?")
        return units / UNITS_A_CELL * self.grid.cell_area

    def _inside(self, spec: AreaField, box: Box, place: Place) -> Array:
        grid, geometry = self.grid, self.tile.geometry
        if spec.whole_cells:
            return geometry.holds(spec.area, box)
        if self.tile.case.cut_cells:
            share = geometry.share(spec.area, box)
            below = share if place is Place.CENTRE else geometry.share(spec.area, _moved(box, FACES.index(place), -1))
            return np.asarray(0.5 * (below + share))
        # A face on a side of the domain belongs to an area that ends there.
        x, y = (
            values.clip(grid.low[axis], grid.high[axis] - 1e-6 * grid.spacing[axis])
            for axis, values in enumerate(grid.coordinates(box, place).values())
        )
        return spec.area.holds(x, y, grid.spacing)

    def _read(self, spec: ArrayField | GivenField, cells: Patch) -> None:
        if isinstance(spec, GivenField):
            self._fill(cells, lambda band: given_values(spec.data, self.grid, band), "it is not finite at {}")
            return
        with open_array(spec.path, spec.dataset, self.grid) as array:
            self._fill(cells, array.read, f"{spec.path} is not finite at {{}}, or has its fill value there")

    def _fill(self, cells: Patch, read: Callable[[Box], Array], fault: str) -> None:
        for band in self.tile.box.bands():
            cells[band] = read(band)
            bad = ~np.isfinite(cells[band])
            if (bad & self._fluid(band)).any():
                j, i = np.argwhere(bad & self._fluid(band))[0]
                before, _, after = fault.rpartition("{}")
                raise CaseError(
                    f"{before}{self.grid.describe(band.x0 + i, band.y0 + j)}{after}; only solid cells may be missing, "
                    "so put a number, such as 0, in the others"
                )
            cells[band][bad] = 0

    def _values(self, label: str, box: Box, place: Place) -> Array:
        key, gradient = self.labels[label]
        spec = self.specs[key]
        if isinstance(spec, AreaField):
            return np.asarray(self._inside(spec, box, place) * self.scales[key] * (gradient is None))
        if isinstance(line := self.lines.get(key), Nearest):
            return np.asarray(
                line.at(*self.grid.coordinates(box, place).values())[0 if gradient is None else 1 + gradient]
            )
        if isinstance(spec, MouthsField):
            box = _moved(box, FACES.index(place), spec.side - 1)
        i, j = (self.grid.wrapped(box, axis) for axis in (0, 1))
        if isinstance(line, Sparse):
            return np.asarray(line.at(i[None, :], j[:, None], 0.0) * (gradient is None))
        if line:
            return line[FACES.index(place)].at(i[None, :], j[:, None], 0.0)
        return self._stored(key, gradient, box, place)

    def _stored(self, key: str, gradient: int | None, box: Box, place: Place) -> Array:
        geometry, planes = self.tile.geometry, {STORED: self.cells[key]}
        closed = [ZERO, ZERO] if isinstance(self.specs[key], RouteField | SmoothedField) else None
        if closed and geometry.is_cut:
            closed, near = list(map(load, IS_CLOSED)), box.reach(around(1, 2))
            planes |= {plane: Patch(self.flags[near] & bit, near) for plane, bit in zip(IS_CLOSED, CLOSED)}
        formula = field_at(load(STORED), gradient, place, self.grid, closed)
        reads = (part.value for part in walk(formula) if part.op == "load")
        return np.asarray(evaluate(formula, {read: planes[read[0]][box.shift(*read[1:])] for read in reads}))


def _moved(box: Box, axis: int, cells: int) -> Box:
    return box.shift(0, cells) if axis else box.shift(cells, 0)
