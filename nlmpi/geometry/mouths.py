"""The cells at the two ends of each link, and how much of its width each of them has.

    +-----+-----+-----+-----+
    |  e  |  a  #  c  |  g  |      #  a wall        :  the link
    +-----+-----:-----+-----+      a and b are the mouths of one end, and c and d those of the other
    |  f  |  b  :  d  |  h  |      e to h are spare mouths
    +-----+-----#-----+-----+

A cut cell may pass less than its width would. So the cell behind it is a spare mouth, which serves only in a queue.
"""

import itertools
import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from nlmpi.box import Array, Pair
from nlmpi.geometry.doorways import middles_of_parts, with_a_good_part
from nlmpi.geometry.geometry import Geometry
from nlmpi.geometry.lattice import as_pairs, first_hits

PARTS_A_CELL = 4
# In cells: how far from a link each part of it looks for open cells, the nearest first.
SIDESTEPS = np.array([1e-3, 0.1, *np.arange(1, 13) / 5])
# So many of those may lie in a wall, if an outlet's line misses the floor.
STEPS_TO_THE_FLOOR = 8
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
    links, mouths = geometry.case.links, []
    rays = [[_rays(geometry, line, link.is_outlet) for line in link.ends] for link in links]
    # Shapely is far quicker for all rays at once.
    all_rays = [side for ends in rays for sides in ends for side in sides]
    in_sight = iter(_cells_in_sight(geometry, np.concatenate(all_rays)) if all_rays else [])
    for index, link in enumerate(links):
        ends = []
        for end, sides in enumerate(rays[index]):
            seen = [list(filter(None, itertools.islice(in_sight, len(side)))) for side in sides]
            # An outlet may have floor on both sides, and then each has all its width.
            part_width = math.dist(*link.ends[end]) / max(*map(len, seen), 1)
            ends.append([mouth for some in seen for mouth in _mouths_of_side(geometry, index, end, some, part_width)])
        mouths += [mouth for some in ends for mouth in some] if all(ends) else []
    return mouths


def _mouths_of_side(geometry: Geometry, link: int, end: int, seen: list[list[Pair]], part_width: float) -> list[Mouth]:
    """`seen` has the cells in sight of each part of the link, the nearest first."""
    first_row = Counter(cells[0] for cells in seen)
    spare, behind = Counter[Pair](), dict[Pair, Pair]()
    for first, *further in (cells for cells in seen if cells[0] in geometry.group_of):
        if second := next((cell for cell in further if cell not in first_row), None):
            spare[second] += 1
            behind[second] = max(behind.get(second, first), first, key=first_row.__getitem__)
    counts = first_row + spare
    areas = dict(zip(counts, geometry.open_areas(list(counts))))
    main = set(with_a_good_part({cell: count / areas[cell] for cell, count in first_row.items()}))
    return [
        Mouth(
            link, end, geometry.group_of.get(cell, [cell]), n * part_width, areas[cell], cell in main, behind.get(cell)
        )
        for cell, n in counts.items()
    ]


def _rays(geometry: Geometry, line: Array, is_outlet: bool) -> list[Array]:
    """Short parts of a line look to their left. Returns for each side its rays, as points in cells.

    An outlet looks to whichever side the floor is nearer on, or to both.
    """
    import shapely

    middles, normal = middles_of_parts(geometry.grid, line, PARTS_A_CELL)
    steps = SIDESTEPS[:, None] * normal
    if not is_outlet:
        return [middles[:, None] + steps]
    points = middles[:, None, None] + np.stack([steps, -steps])
    is_open = shapely.contains_xy(geometry.region, *np.moveaxis(points[:, :, :STEPS_TO_THE_FLOOR], -1, 0))
    nearest = is_open.any(axis=1).argmax(axis=1)
    # A ray stays at its first point on the floor until it has come that far.
    rays = np.take_along_axis(points, np.maximum(np.arange(SIDESTEPS.size), nearest[:, None])[:, None, :, None], 2)
    return [rays[is_open[np.arange(len(middles)), side, nearest], side] for side in (0, 1)]


def _cells_in_sight(geometry: Geometry, rays: Array) -> list[list[Pair]]:
    """For each ray, the cells that hold its points, up to the first wall. A merged cell is given by its first."""
    import shapely

    is_seen = np.hypot(*np.moveaxis(rays - rays[:, :1], -1, 0)) < first_hits(geometry.edges, rays[:, [0, -1]])[:, None]
    is_seen &= shapely.contains_xy(geometry.region, *rays[:, 0].T)[:, None]
    ray, points = np.nonzero(is_seen)[0], rays[is_seen]
    cells = np.floor(points).astype(int)
    is_of_use = geometry.is_held_by_its_cell(points) & (geometry.volumes.of_cells(cells, 1.0) > SLIVER)
    ray, cells = ray[is_of_use], cells[is_of_use]
    is_new = np.diff(np.column_stack([ray, cells]), axis=0, prepend=-1).any(axis=1)
    found: list[dict[Pair, None]] = [{} for _ in rays]
    for index, cell in zip(ray[is_new].tolist(), as_pairs(cells[is_new])):
        found[index][geometry.group_of.get(cell, [cell])[0]] = None
    return list(map(list, found))
