"""Names in a plan that keep clear of each other. Their sizes are known only when the picture is drawn."""

from collections.abc import Iterator
from itertools import pairwise, takewhile
from typing import Any

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.text import Annotation
from matplotlib.transforms import Bbox, IdentityTransform

from nlmpi.box import Array

# In points: the room about a name, the step by which it moves, and how far from its place it gets a line to it.
MARGIN, STEP, LEADER_FROM = 1.5, 4, 7
# In points: panels further off are left out, since measuring their titles takes time.
NEIGHBOURS = 100
# The moves that are tried, in steps. Names are wide, so a move sideways counts for less.
MOVES = np.mgrid[-40:41, -40:41].reshape(2, -1).T
COSTS = np.hypot(0.7 * MOVES[:, 0], MOVES[:, 1])
# As so many steps further: leaving the panel, covering a door, a line across a name, and covering a name.
OUTSIDE, ON_A_DOOR, ACROSS_A_NAME, ON_A_NAME = 25, 15, 10, 1000


class Name(Annotation):
    """Takes the nearest place that is clear of the figure's earlier names and of its panels' titles."""

    def __init__(self, text: str, point: Any, offset: tuple[int, int], door: Array | None, **look: Any) -> None:
        """`door` has the points of a line that names should not hide."""
        super().__init__(text, point, offset, textcoords="offset points", **look)
        self.offset = offset
        self.door = door
        self.covered = Bbox.null()

    def draw(self, renderer: Any) -> None:
        point = renderer.points_to_pixels(1)
        self.set_position(self.offset)
        unmoved = self.get_window_extent(renderer).padded(MARGIN * point)
        boxes = unmoved.extents + np.tile(MOVES * STEP * point, 2)
        place = self.axes.transData.transform(self.xy) if self.axes else unmoved.p0
        # A line to a name ends on its middle half, since the ends of a wide one lie beside other things.
        inset = unmoved.width / 4, 0
        ends = np.clip(place, boxes[:, :2] + inset, boxes[:, 2:] - inset)
        leaders = np.hstack([np.minimum(place, ends), np.maximum(place, ends)])
        best = int(self._costs(boxes, leaders, renderer).argmin())
        across, up = self.offset + STEP * MOVES[best]
        self.set_position((across, up))
        self.covered = Bbox.from_extents(*boxes[best])
        if MOVES[best].any() and np.hypot(*(ends[best] - place)) > LEADER_FROM * point:
            x, y = zip(place, ends[best])
            leader = Line2D(x, y, color=self.get_color(), linewidth=0.6, transform=IdentityTransform())
            leader.set_figure(self.figure)
            leader.draw(renderer)
        super().draw(renderer)

    def _costs(self, boxes: Array, leaders: Array, renderer: Any) -> Array:
        """Of each place, with the box of its line. With no room, the cheapest covers the fewest names."""
        panel: Any = self.axes
        # A panel may lie in a part of the figure.
        picture = panel.figure.canvas.figure
        names = [text for axes in picture.axes for text in axes.texts if isinstance(text, Name)]
        taken = [one.covered for one in takewhile(lambda one: one is not self, names)]
        near = panel.bbox.padded(renderer.points_to_pixels(NEIGHBOURS))
        titles = [axes.title for axes in picture.axes if axes.get_title() and near.overlaps(axes.bbox)]
        taken += [title.get_window_extent(renderer) for title in titles]
        named = [text for text in panel.texts if isinstance(text, Name)]
        lines = [panel.transData.transform(one.door) for one in named if one.door is not None]
        point = renderer.points_to_pixels(1)
        doors = [box.padded(point) for line in lines for box in _boxes_along(line, STEP * point)]
        clashes = _overlaps(boxes, taken) + _leaves(boxes, picture.bbox)
        costs = COSTS + OUTSIDE * _leaves(boxes, panel.bbox) + ON_A_DOOR * (_overlaps(boxes, doors) > 0)
        return np.asarray(costs + ACROSS_A_NAME * _overlaps(leaders, taken) + ON_A_NAME * clashes)


def _boxes_along(line: Array, thickness: float) -> Iterator[Bbox]:
    """Boxes about this thick that cover a line. One box around an oblique line would keep names far away from it."""
    for start, end in pairwise(line):
        pieces = 1 + int(abs(end - start).min() // thickness)
        for ends in pairwise(np.linspace(start, end, pieces + 1)):
            yield Bbox([np.minimum(*ends), np.maximum(*ends)])


def _overlaps(boxes: Array, others: list[Bbox]) -> Array:
    """How many of the others each box meets. A row of `boxes` is x0, y0, x1, y1."""
    reach = Bbox([boxes[:, :2].min(axis=0), boxes[:, 2:].max(axis=0)])
    (x0, y0, x1, y1), counts = boxes.T, np.zeros(len(boxes))
    for other in filter(reach.overlaps, others):
        counts += (x0 < other.x1) & (other.x0 < x1) & (y0 < other.y1) & (other.y0 < y1)
    return counts


def _leaves(boxes: Array, frame: Bbox) -> Array:
    return np.asarray((boxes[:, :2] < frame.p0).any(axis=1) | (boxes[:, 2:] > frame.p1).any(axis=1))
