"""A route's distance, spread as heat would spread with the goal held at 0. Nothing passes a wall.

Shortest ways all meet at a corner's vertex. The slopes of the smoothed distance go round it side by side. Where the
route enters a link it is held too. Where it comes out, heat flows in, so that its slopes fan out from there.
"""

import itertools
import math

import numpy as np

from nlmpi.box import Patch, around
from nlmpi.fields.rim import Rim
from nlmpi.fields.shortcuts import Shortcuts
from nlmpi.formula.expr import Expr, adjustable, apply, load, name, shift, total, where
from nlmpi.formula.planes import Plane, Storage
from nlmpi.native.program import Pass, Program
from nlmpi.schemes.cells import is_closed
from nlmpi.tile.tile import Tile

OLD, NEW = (Plane("smoothed", (index,), Storage.TILE) for index in range(2))
DISTANCE, BOUND, INFLOW = (Plane(role, storage=Storage.TILE) for role in ("distance", "bound", "inflow"))
MOMENTUM = name("momentum")
# The share of a cell's value that one plain round hands to its neighbours. With more, a zigzag would hardly fade.
HANDED_ON = 0.9
# With momentum, n rounds apply the Gegenbauer polynomial of this order, and do the work of about n**2/7 plain ones
# (Skaras et al., J. Comput. Phys. 425, 2021). A lower order is quicker, but damps short waves less.
ORDER = 3


class Smoothing:
    """Calling it fills `smoothed` on the tile from the `distance`, on all ranks together."""

    def __init__(
        self, tile: Tile, distance: Patch, smoothed: Patch, deviation: float, shortcuts: Shortcuts | None
    ) -> None:
        self.tile = tile
        self.distance = distance
        self.smoothed = smoothed
        weights = [(deviation / spacing) ** 2 / 2 for spacing in tile.grid.spacing]
        least_gain = 2 * sum(weights) / HANDED_ON
        self.rounds = next(n for n in itertools.count(2, 2) if _gain(n) >= least_gain)
        shares = [adjustable(one / _gain(self.rounds), "share", axis) for axis, one in enumerate(weights)]
        plain = load(OLD) + total(share * self._inflow(axis) for axis, share in enumerate(shares))
        is_free, planes = apply("ne", load(OLD), 0) & (load(OLD) < math.inf), dict(tile.tables)
        if shortcuts:
            plain += adjustable(deviation**2 / 2 / _gain(self.rounds), "inflow") * load(INFLOW)
            is_free &= apply("ne", load(DISTANCE), load(BOUND))
            planes |= {DISTANCE: distance, BOUND: shortcuts.bound, INFLOW: shortcuts.inflow}
        # Until it is written, the new plane holds the round before the old one.
        result = where(is_free, plain + MOMENTUM * (plain - load(NEW)), load(OLD))
        kernel = tile.workspace.library.kernel(Program([Pass({NEW: result})], (MOMENTUM.value,)))
        boxes = [box.reach(around(1, 2)) for box in tile.layout.tiles]
        self._momentum = np.zeros(1)
        spare = tile.zeros(boxes[tile.team.rank])
        self._calls = [
            (Rim(tile, boxes, old), kernel.bind(tile.box, planes | {OLD: old, NEW: new}, self._momentum))
            for old, new in ((smoothed, spare), (spare, smoothed))
        ]

    def _inflow(self, axis: int) -> Expr:
        rise = load(OLD) - shift(load(OLD), axis, -1)
        is_open = ~is_closed(axis) & (abs(rise) < math.inf)
        low = where(is_open, rise, 0) * self.tile.equation.coefficients.open_share(axis)
        return shift(low, axis, 1) - low

    def __call__(self) -> None:
        self.smoothed[self.tile.box] = self.distance[self.tile.box]
        for done, (fill_rim, smooth) in zip(range(self.rounds), itertools.cycle(self._calls)):
            self._momentum[0] = done / (done + 2 * ORDER)
            fill_rim()
            smooth()


def _gain(rounds: int) -> float:
    """The number of plain rounds that they stand for."""
    return rounds * (rounds + 2 * ORDER) / (2 * ORDER + 1)
