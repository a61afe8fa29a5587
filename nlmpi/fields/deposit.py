"""A density from a list of positions. Each point keeps its whole weight, also beside a wall."""

import itertools
from collections.abc import Callable

import numpy as np

from nlmpi.box import Array, Box, Patch, around
from nlmpi.case.grid import Grid
from nlmpi.case.spec import PointsField
from nlmpi.errors import CaseError
from nlmpi.geometry.geometry import Geometry
from nlmpi.schemes.cells import BEYOND, CLOSED, SOLID
from nlmpi.tile.tile import Tile, flags_on

MOST_LEVELLING_ROUNDS = 20_000
# Levelling aims a little under the ceiling, so that it ends.
HEADROOM = 1e-3


def deposit(tile: Tile, spec: PointsField, cells: Patch, fill_rim: Callable[[], None]) -> None:
    """Collective: add each point's bump to `cells`. `fill_rim` fetches the neighbouring tiles' edge cells."""
    with tile.team.together():
        for point in spec.points:
            add_bump(tile, cells, point, spec.radius, spec.weight)
    if spec.ceiling:
        _level(tile, cells, spec.ceiling, fill_rim)


def add_bump(tile: Tile, cells: Patch, point: Array, radius: float, mass: float) -> None:
    """The part of it that lies on this tile."""
    if not _is_on_grid(tile.grid, point):
        raise CaseError(f"the position {point.tolist()} lies outside the grid; is its unit right?")
    box = _cells_under(tile.grid, point, radius)
    if (mine := box.overlap(tile.box)).size:
        cells[mine] += Patch(_bump(tile, point, radius, box), box)[mine] * mass


def has_room_near(tile: Tile, point: Array, radius: float) -> bool:
    """Whether a bump can be put there. All ranks find the same."""
    box = _cells_under(tile.grid, point, radius)
    return _is_on_grid(tile.grid, point) and bool(_profile(tile.grid, point, radius, box, _flags(tile, box)).any())


def _is_on_grid(grid: Grid, point: Array) -> bool:
    return all(low <= value <= high for value, low, high in zip(point, grid.low, grid.high))


def _cells_under(grid: Grid, point: Array, radius: float) -> Box:
    reach = max(radius, *grid.spacing)
    (x0, y0), (x1, y1) = grid.cell_at(tuple(point - reach)), grid.cell_at(tuple(point + reach))
    return Box(x0, x1 + 1, y0, y1 + 1)


def _flags(tile: Tile, box: Box) -> Array:
    return tile.flags[box] if tile.flags.box.contains(box) else flags_on(tile.geometry, box).array


def _profile(grid: Grid, point: Array, radius: float, box: Box, flags: Array) -> Array:
    x, y = grid.coordinates(box).values()
    squares = ((x - point[0]) ** 2 + (y - point[1]) ** 2) / max(radius, *grid.spacing) ** 2
    return np.asarray(np.maximum(1 - squares, 0) ** 2 * (flags & SOLID == 0))


def _bump(tile: Tile, point: Array, radius: float, box: Box) -> Array:
    """A smooth hump of mass 1 on the fluid cells around a point."""
    flags = _flags(tile, box)
    values = _profile(tile.grid, point, radius, box, flags)
    if not values.any():
        raise CaseError(f"the position {point.tolist()} lies inside a wall or off the floor")
    if tile.case.cut_cells and (flags & (CLOSED[0] | CLOSED[1])).any():
        values *= _on_its_side(tile.geometry, point, box, values)
    return np.asarray(values / ((values * tile.geometry.volume(box)).sum() * tile.grid.cell_area))


def _on_its_side(geometry: Geometry, point: Array, box: Box, values: Array) -> Array:
    """The cells of a bump that no wall hides from the point; or all, if it was measured just inside one."""
    import shapely

    j, i = np.nonzero(values)
    ends = np.stack([i + box.x0, j + box.y0], axis=1) + 0.5
    positions = geometry.points.find(i + box.x0, j + box.y0)
    ends[positions >= 0] = geometry.points.values[positions[positions >= 0]].reshape(-1, 2)
    start = np.broadcast_to((point - geometry.grid.low) / geometry.grid.spacing, ends.shape)
    is_seen = np.zeros(values.shape, bool)
    is_seen[j, i] = shapely.covers(geometry.region, shapely.linestrings(np.stack([start, ends], axis=1)))
    return is_seen if is_seen.any() else values > 0


def _level(tile: Tile, cells: Patch, ceiling: float, fill_rim: Callable[[], None]) -> None:
    """Where points crowd above the ceiling, hand the excess to neighbouring cells, like a heap of sand."""
    box, padded = tile.box, tile.box.reach(around(1, 2))
    flags, volume = tile.flags, Patch(tile.geometry.volume(padded), padded)
    ways = []
    for axis, cells_on in itertools.product((0, 1), (-1, 1)):
        beside = box.shift(cells_on * (1 - axis), cells_on * axis)
        is_open = (flags[beside if cells_on > 0 else box] & CLOSED[axis] == 0) & (flags[beside] & BEYOND == 0)
        ways.append((beside, is_open * np.minimum(volume[beside] / volume[box], 1)))
    for _ in range(MOST_LEVELLING_ROUNDS):
        if max(tile.team.gather(float(cells[box].max()))) <= ceiling:
            return
        fill_rim()
        share = Patch(np.maximum(cells[padded] - (1 - HEADROOM) * ceiling, 0) / 4, padded)
        for beside, weight in ways:
            cells[box] += (share[beside] - share[box]) * weight
    raise CaseError(f"the positions do not fit under a density of {ceiling:g}; are their unit and their size right?")
