"""A landing is a small piece of floor at the end of a stair, which passages part from the rest.

On a full one, the stream that joins from a door would take most of the stair, since its way is the shorter. So the
passages into a landing make a junction, at which they take turns.
"""

from typing import Any

import numpy as np

from nlmpi.models.buildings.passages import DRAWING_ERROR, Passage
from nlmpi.models.buildings.series import pieces_between

# In square metres: in a larger room, those who are in each other's way need not be those who come in.
LARGEST_LANDING = 30.0


def mark_landings(passages: list[Passage], floor: Any) -> None:
    """Give each passage the names of the landings on its left and right. `floor` is a Shapely shape."""
    import shapely

    inner = [one for one in passages if not one.exits]
    if not any(one.stair for one in inner):
        return
    beside = np.array([one.line.mean(axis=0) + np.outer([1, -1], DRAWING_ERROR * one.left) for one in inner])
    is_stair = np.array([one.stair is not None for one in inner])
    count = 0
    for piece in (piece for piece in pieces_between(passages, floor) if piece.area <= LARGEST_LANDING):
        is_on = shapely.contains_xy(piece, beside[..., 0], beside[..., 1])
        # To the right of a stair's end lies its strip, wherever that is on the grid.
        is_on[is_stair, 1] = False
        if is_on[is_stair].any() and is_on.sum() > 1:
            count += 1
            for index, side in np.argwhere(is_on).tolist():
                inner[index].landings += ((side, f"landing {count}"),)
