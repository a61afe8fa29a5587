"""How much of a line falls to each cell, so that a door has its true width at any angle."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from nlmpi.box import Array, Box, Pair
from nlmpi.errors import CaseError
from nlmpi.geometry.geometry import Geometry

PARTS_A_CELL = 16
# In cells: how far to either side of a line each part looks for an open cell, the nearest first.
SIDESTEPS = [side * cells for cells in (1e-3, *np.arange(1, 16) / 10) for side in (1, -1)]


def length_over_area(geometry: Geometry, lines: Iterable[Array]) -> dict[Pair, float]:
    """For each cell that has a part of the lines. The cells of a group have one value."""
    lengths, values = defaultdict[Pair, float](float), dict[Pair, float]()
    for cell, _, length in (part for line in lines for part in parts_of(geometry, line)):
        lengths[geometry.group_of.get(cell, [cell])[0]] += length
    for first, length in lengths.items():
        group, volume = geometry.group_of.get(first, [first]), geometry.volume(Box.of_cell(*first)).item()
        values |= dict.fromkeys(group, length / (len(group) * volume * geometry.grid.cell_area))
    return values


def main_cells(geometry: Geometry, line: Array) -> list[Pair]:
    """Those with a good part of the line. A route that ended in another would leave people before a crack."""
    values = length_over_area(geometry, [line])
    least = 0.45 * max(values.values(), default=0)
    return [cell for cell, value in values.items() if value > least]


def parts_of(geometry: Geometry, line: Array) -> Iterator[tuple[Pair, Array, float]]:
    """Short equal parts of a line, but for those deep in a wall: each one's cell, its middle in cells, its length."""
    grid = geometry.grid
    for start, end in pairwise(line):
        origin, along = (start - grid.low) / grid.spacing, (end - start) / grid.spacing
        if (cells := math.hypot(*along)) > 4 * sum(grid.cells):
            raise CaseError("a line is far longer than the grid; is its unit right?")
        count, normal = math.ceil(PARTS_A_CELL * cells), along[::-1] * [-1, 1] / cells
        for middle in origin + (np.arange(count)[:, None] + 0.5) / count * along:
            found = (geometry.cell_holding(*(middle + sidestep * normal)) for sidestep in SIDESTEPS)
            if cell := next(filter(None, found), None):
                yield cell, middle, math.dist(start, end) / count
