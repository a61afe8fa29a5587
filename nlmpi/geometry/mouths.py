"""The cells at the two ends of each link, and how much of its width each of them has.

    +-----+-----+-----+-----+
    |  e  |  a  #  c  |  g  |      #  a wall        :  the link
    +-----+-----:-----+-----+      a and b are the mouths of one end, and c and d those of the other
    |  f  |  b  :  d  |  h  |      e to h are spare mouths
    +-----+-----#-----+-----+

A cut cell may pass less than its width would. So the cell behind it is a spare mouth, which serves only in a queue.
"""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from nlmpi.box import Array, Box, Pair
from nlmpi.geometry.geometry import Geometry

PARTS_A_CELL = 4
# In cells: how far from a link each part of it looks for open cells, the nearest first.
SIDESTEPS = np.array([1e-3, 0.1, *np.arange(1, 13) / 5])
# So many of those may lie in a wall, if an outlet's line misses the floor.
STEPS_TO_THE_FLOOR = 8
# A mouth has a good part of its link if it has this share of the most width for its area that any has.
MAIN_SHARE = 0.45
# A cut cell with no more volume is a sliver that could not be merged, and may hardly pass anything on.
SLIVER = 0.1


class Mouth(NamedTuple):
    """One cell, or the cells of a merged one, at an `end` of a link. A spare one lies `behind` a cell of another."""

    link: int
    end: int
    cells: list[Pair]
    width: float
    area: float
    is_main: bool
    behind: Pair | None


def find_mouths(geometry: Geometry) -> list[Mouth]:
    """All mouths, by link and then by end. A link that finds no cell at one of its ends has none."""
    mouths = []
    for index, link in enumerate(geometry.case.links):
        ends = [_mouths_of_end(geometry, index, end, line) for end, line in enumerate(link.ends)]
        mouths += [mouth for some in ends for mouth in some] if all(ends) else []
    return mouths


def _mouths_of_end(geometry: Geometry, link: int, end: int, line: Array) -> list[Mouth]:
    """An outlet may have floor on both sides, and then each has all its width."""
    sides = _rays(geometry, line, is_outlet=geometry.case.links[link].is_outlet)
    seen = [[cells for cells in _cells_in_sight(geometry, rays) if cells] for rays in sides]
    part_width = math.dist(*line) / max(*map(len, seen), 1)
    return [mouth for some in seen for mouth in _mouths_of_side(geometry, link, end, some, part_width)]


def _mouths_of_side(geometry: Geometry, link: int, end: int, seen: list[list[Pair]], part_width: float) -> list[Mouth]:
    """`seen` has the cells in sight of each part of the link, the nearest first."""
    first_row = Counter(cells[0] for cells in seen)
    spare, behind = Counter[Pair](), dict[Pair, Pair]()
    for first, *further in (cells for cells in seen if cells[0] in geometry.group_of):
        if second := next((cell for cell in further if cell not in first_row), None):
            spare[second] += 1
            behind[second] = max(behind.get(second, first), first, key=first_row.__getitem__)
    groups = {cell: geometry.group_of.get(cell, [cell]) for cell in first_row + spare}
    areas = {
        cell: len(group) * geometry.volume(Box.of_cell(*cell)).item() * geometry.grid.cell_area
        for cell, group in groups.items()
    }
    least = MAIN_SHARE * max((count / areas[cell] for cell, count in first_row.items()), default=0)
    return [
        Mouth(
            link,
            end,
            groups[cell],
            count * part_width,
            areas[cell],
            first_row[cell] > least * areas[cell],
            behind.get(cell),
        )
        for cell, count in (first_row + spare).items()
    ]


def _rays(geometry: Geometry, line: Array, is_outlet: bool) -> list[Array]:
    """Short parts of a line look to their left. Returns for each side its rays, as points in cells.

    An outlet looks to whichever side the floor is nearer on, or to both.
    """
    import shapely

    grid = geometry.grid
    first, last = (line - grid.low) / grid.spacing
    length = math.dist(first, last)
    count = math.ceil(PARTS_A_CELL * min(length, 4 * sum(grid.cells)))
    middles = first + (np.arange(count)[:, None] + 0.5) / count * (last - first)
    steps = SIDESTEPS[:, None] * (last - first)[::-1] * [-1, 1] / length
    if not is_outlet:
        return [middles[:, None] + steps]
    points = middles[:, None, None] + np.stack([steps, -steps])
    is_open = shapely.contains_xy(geometry.region, *np.moveaxis(points[:, :, :STEPS_TO_THE_FLOOR], -1, 0))
    nearest = is_open.any(axis=1).argmax(axis=1)
    # A ray stays at its first point on the floor until it has come that far.
    rays = np.take_along_axis(points, np.maximum(np.arange(SIDESTEPS.size), nearest[:, None])[:, None, :, None], 2)
    return [rays[is_open[np.arange(count), side, nearest], side] for side in (0, 1)]


def _cells_in_sight(geometry: Geometry, rays: Array) -> list[list[Pair]]:
    """For each ray, the cells that hold its points, up to the first wall. A merged cell is given by its first."""
    import shapely

    if not rays.size:
        return []
    nearby = geometry.region & shapely.box(*rays.min(axis=(0, 1)) - 1, *rays.max(axis=(0, 1)) + 1)
    hits = shapely.intersection(shapely.linestrings(rays[:, [0, -1]]), nearby.boundary)
    ranges = np.nan_to_num(shapely.distance(shapely.points(rays[:, 0]), hits), nan=np.inf)
    ranges[~shapely.contains_xy(nearby, *rays[:, 0].T)] = 0
    is_seen = np.hypot(*np.moveaxis(rays - rays[:, :1], -1, 0)) < ranges[:, None]
    cells = np.floor(rays).astype(int)
    is_seen &= geometry.is_held_by_its_cell(rays)
    is_seen &= geometry.volumes.at(cells[..., 0], cells[..., 1], 1.0) > SLIVER
    found = (dict.fromkeys(map(tuple, some[seen].tolist())) for some, seen in zip(cells, is_seen))
    return [list(dict.fromkeys(geometry.group_of.get(cell, [cell])[0] for cell in some)) for some in found]
