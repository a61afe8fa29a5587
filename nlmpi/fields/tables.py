"""What is computed once from formulas of position: static tables, fed cells, and the initial state."""

import itertools

import numpy as np

from nlmpi.box import Array, Box, Patch, allocate, around, hull
from nlmpi.case.grid import SIDES
from nlmpi.case.spec import Density, Interval
from nlmpi.errors import CaseError
from nlmpi.fields.fields import Fields
from nlmpi.formula.expr import ZERO, Expr, evaluate
from nlmpi.formula.variables import variables_in
from nlmpi.schemes.cells import FED, SOLID
from nlmpi.tile.tile import Tile, along_edge, beyond

AVERAGING_NODES = 8
BOUNDARY_TIMES = 33
RANGE_NOISE = 1e-12


def tabulate(tile: Tile, fields: Fields) -> None:
    """Make the table of each static formula."""
    for static in tile.equation.coefficients.statics.values():
        points = hull(tile.points, tile.flags.box) if static.is_summed else tile.points
        along_x, along_y = static.varies
        box = Box(
            points.x0, points.x1 if along_x else points.x0 + 1, points.y0, points.y1 if along_y else points.y0 + 1
        )
        array = tile.zeros(box).array if along_x else allocate((1, box.height)).T
        strides = array.strides[0] * along_y, 8 * along_x
        table = Patch(np.lib.stride_tricks.as_strided(array, points.shape, strides), points)
        tile.tables[static.plane] = table
        for band in box.bands():
            if static.is_merged:
                values = _highest_in_groups(fields, static.formula, band)
            else:
                values = fields.evaluate(static.formula, band, static.place)
            # Zeros that are never written take no memory.
            if values.any():
                table[band] = values
        for side, boundary in enumerate(tile.case.boundaries if static.is_summed else ()):
            # What is summed continues beyond an outflow side as it is at the edge.
            if (
                boundary.kind == "outflow"
                and static.varies[side // 2]
                and (ghosts := beyond(tile.case, box, side)).size
            ):
                table[ghosts] = table[along_edge(tile.grid, ghosts, side)]


def _highest_in_groups(fields: Fields, formula: Expr, box: Box) -> Array:
    """The formula in the cells of a box, or in a merged cell the highest value that it has in any part of that."""
    geometry = fields.tile.geometry
    near = box.reach(geometry.group_reach)
    values = np.array(fields.evaluate(formula, near), float)
    i, j = (fields.grid.wrapped(near, axis) for axis in (0, 1))
    groups = geometry.group_numbers.at(i[None, :], j[:, None], -1)
    highest, is_merged = np.full(len(geometry.groups), -np.inf), groups >= 0
    np.maximum.at(highest, groups[is_merged], values[is_merged])
    values[is_merged] = highest[groups[is_merged]]
    return Patch(values, near)[box]


def mark_fed_cells(tile: Tile, fields: Fields) -> None:
    """Flag the cells that a source or a boundary may fill, so that they are not passed over while empty."""
    case, near = tile.case, tile.box.reach(around(1, tile.grid.dimensions))
    if (fed := tile.equation.fed_where()) is not ZERO:
        for band in near.bands():
            tile.flags[band] |= (fields.evaluate(fed, band) != 0) * np.uint8(FED)
    for side, boundary in enumerate(case.boundaries):
        if boundary.fluxes or any("t" in value.names for value in boundary.values):
            tile.flags[near.overlap(along_edge(tile.grid, tile.grid.box, side))] |= FED


def fill_initial(tile: Tile, fields: Fields) -> list[Interval]:
    """Fill the first buffer. Returns the range on this tile of each density's initial and boundary values."""
    ranges = []
    for k, density in enumerate(tile.case.densities):
        extremes = [0.0]
        for band in tile.box.bands():
            fluid = tile.flags[band] & SOLID == 0
            values = np.where(fluid, _initial(fields, density, band), 0)
            check_values(tile, density, f"density.{density.name}.initial", values, fluid, band)
            if values.any():
                tile.buffers[0][band][k] = values
            extremes += [values.min(), values.max()]
        extremes += _boundary_extremes(tile, k)
        ranges.append((float(min(extremes)), float(max(extremes))))
    return ranges


def _initial(fields: Fields, density: Density, box: Box) -> Array:
    if not density.averaged:
        return fields.evaluate(density.initial, box)
    grid, (nodes, weights) = fields.grid, np.polynomial.legendre.leggauss(AVERAGING_NODES)
    centres, middle = grid.coordinates(box), fields.evaluate(density.initial, box)
    middle = np.where(np.isfinite(middle), middle, 0)
    # Summing the differences from the centre's value keeps a constant exactly constant.
    change = np.zeros(box.shape)
    for choice in itertools.product(range(AVERAGING_NODES), repeat=grid.dimensions):
        moved = {axis: centres[axis] + nodes[n] * step / 2 for axis, n, step in zip(centres, choice, grid.spacing)}
        change += np.prod(weights[list(choice)] / 2) * (fields.evaluate(density.initial, box, **moved) - middle)
    return np.asarray(middle + change)


def _boundary_extremes(tile: Tile, k: int) -> list[float]:
    case, grid, extremes = tile.case, tile.grid, []
    for side, boundary in enumerate(case.boundaries):
        ghosts = beyond(case, tile.box.reach(Box(0, 1, 0, 1).with_span(side // 2, -1, 2)), side)
        # What a variable will be is not known.
        if boundary.values and ghosts.size and not variables_in(boundary.values[k]):
            formula = boundary.values[k]
            for time in np.linspace(0, case.time.end, BOUNDARY_TIMES if "t" in formula.names else 1):
                values = np.broadcast_to(evaluate(formula, {"t": time, **grid.coordinates(ghosts)}), ghosts.shape)
                key = f"boundary.{SIDES[side]}.value" + (f" at t = {time:g}" if time else "")
                check_values(tile, case.densities[k], key, values, np.array(True), ghosts)
                extremes += [values.min(), values.max()]
    return extremes


def check_values(tile: Tile, density: Density, key: str, values: Array, counted: Array, box: Box) -> None:
    """Refuse any that are `counted`, and not finite or outside the density's range."""
    low, high = density.range or (-np.inf, np.inf)
    noise = RANGE_NOISE * (high - low)
    bad = counted & ~(np.isfinite(values) & (values >= low - noise) & (values <= high + noise))
    if bad.any():
        j, i = np.argwhere(bad)[0]
        cause = (
            f"outside density.{density.name}.range [{low:g}, {high:g}]" if np.isfinite(values[j, i]) else "not finite"
        )
        raise CaseError(
            f"{key}: the value {values[j, i]:.6g} at {tile.grid.describe(box.x0 + i, box.y0 + j)} is {cause}"
        )
