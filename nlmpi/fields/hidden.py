"""How much of the slope of a Gaussian mean over the floor may come from floor that lies behind a wall.

Of the weight W that the mean gives to the floor, V is in view. If the floor in view has one density and the rest is
empty, the mean is M = density * V/W. Its slope is then M times that of ln(V/W), which is this field.
"""

import math

import numpy as np

from nlmpi.box import Array, Box, Patch
from nlmpi.case.spec import HiddenField
from nlmpi.geometry.geometry import Geometry
from nlmpi.schemes.cells import CLOSED
from nlmpi.tile.tile import flags_on

# The mean reaches so many deviations.
DEVIATIONS = 4


def hidden_slope(geometry: Geometry, spec: HiddenField, box: Box) -> Array:
    """The field in the cells of a box. A cell is in view if a way along the field's axis and then across is open."""
    grid, axis = geometry.grid, spec.axis
    across, down = (math.ceil(DEVIATIONS * spec.deviation / spacing) for spacing in grid.spacing)
    wider = box.reach(Box(-across, across + 1, -down, down + 1))
    floor = Patch.zeros(wider)
    floor[wider.overlap(grid.box)] = geometry.fraction(wider.overlap(grid.box))
    flags, slopes = flags_on(geometry, wider), []
    for is_closed in [flags[wider] & bit != 0 for bit in CLOSED], [np.zeros(wider.shape, bool)] * 2:
        rows, _ = _filtered(floor[wider], is_closed[1 - axis], 1 - axis, spec.deviation / grid.spacing[1 - axis])
        weight, slope = _filtered(rows, is_closed[axis], axis, spec.deviation / grid.spacing[axis])
        slopes.append(np.divide(slope, weight * grid.spacing[axis], out=np.zeros(wider.shape), where=weight > 0))
    return Patch(np.where(floor[wider] > 0, slopes[0] - slopes[1], 0), wider)[box]


def _filtered(values: Array, is_closed: Array, axis: int, deviation: float) -> tuple[Array, Array]:
    """A Gaussian sum along an axis that stops at closed faces, and its slope. All lengths are in cells."""
    values, is_closed = (np.moveaxis(one, 1 - axis, 0) for one in (values, is_closed))
    total, slope = values.copy(), np.zeros(values.shape)
    is_open = np.ones(values.shape, bool)
    for step in range(1, math.ceil(DEVIATIONS * deviation) + 1):
        # Whether the way from each cell to the one that is `step` further on is open.
        is_open = is_open[:-1] & ~is_closed[step:]
        weight = math.exp(-0.5 * (step / deviation) ** 2) * is_open
        ahead, behind = weight * values[step:], weight * values[:-step]
        total[:-step] += ahead
        total[step:] += behind
        slope[:-step] += step / deviation**2 * ahead
        slope[step:] -= step / deviation**2 * behind
    return np.moveaxis(total, 0, 1 - axis), np.moveaxis(slope, 0, 1 - axis)
