"""A route field on a tile: the least cost of a way to its goal, across an empty floor."""

from collections.abc import Callable

import numpy as np

from nlmpi.box import Array, Box, Patch, around
from nlmpi.case.spec import RouteField
from nlmpi.errors import CaseError
from nlmpi.fields.eikonal import Eikonal
from nlmpi.fields.shortcuts import Shortcuts
from nlmpi.formula.expr import ZERO, Expr, substitute
from nlmpi.geometry.doorways import main_cells
from nlmpi.geometry.lattice import Sparse
from nlmpi.schemes.cells import SOLID
from nlmpi.tile.tile import Tile


def solve_route(
    tile: Tile, spec: RouteField, distance: Patch, evaluate: Callable[[Expr, Box], Array], shortcuts: Shortcuts | None
) -> None:
    """Collective: fill `distance` on the tile. `evaluate` gives a formula's values in the cells of a box.

    What closes only at times counts as open.
    """
    geometry, cost = tile.geometry, Patch.zeros(tile.box.reach(around(1, 2)))
    at_doors = Sparse({cell: True for line in spec.doorways for cell in main_cells(geometry, line)})
    formula = substitute(spec.cost, dict.fromkeys(tile.case.own_names, 0))
    distance.array[...] = np.inf
    with tile.team.together():
        for band in tile.box.bands():
            goal = at_doors.at(*geometry.indices(band), geometry.holds(spec.goal, band) if spec.goal else False)
            unknown, values = (tile.flags[band] & SOLID == 0) & ~goal, evaluate(formula, band)
            _refuse_any(tile, unknown & ~((values > 0) & (values < np.inf)), band, "the cost is not positive at {}")
            distance[band][goal] = 0
            cost[band] = np.where(unknown, values, 0)
    has_goal = any(tile.team.gather(bool((distance[tile.box] == 0).any())))
    if not has_goal and not any(link.is_outlet for link in tile.case.links):
        raise CaseError("the goal holds no cell centre; is it off the grid, or narrower than a cell?")
    Eikonal(tile, distance, cost, shortcuts)([one.is_number and one.value != 0 for one in spec.closures])
    with tile.team.together():
        for band in tile.box.bands() if spec.needed_where is not ZERO else ():
            is_needed = (tile.flags[band] & SOLID == 0) & (evaluate(spec.needed_where, band) != 0)
            message = "there is no way out from the occupied area at {}"
            _refuse_any(tile, is_needed & np.isinf(distance[band]), band, message)


def _refuse_any(tile: Tile, bad: Array, box: Box, message: str) -> None:
    if bad.any():
        j, i = np.argwhere(bad)[0]
        raise CaseError(message.format(tile.grid.describe(box.x0 + i, box.y0 + j)))
