"""Where a case's geometry is solid."""

import numpy as np

from nlmpi.box import Array
from nlmpi.case.spec import Case


def solid_at(case: Case, x: Array, y: Array) -> Array:
    """For the row x and the column y: inside a wall, or off the floor."""
    solid = case.walls.contains(x, y) if case.walls else np.zeros((y.size, x.size), bool)
    if case.floor:
        solid |= ~case.floor.holds(x, y, case.grid.spacing)
    return solid
