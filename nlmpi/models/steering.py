"""Where people want to walk: along their route, away from a crush, and aside from those who come towards them."""

import math
from functools import cached_property
from typing import Any, NamedTuple

from nlmpi.case.read_fields import MOST_HIDING
from nlmpi.case.table import Table
from nlmpi.formula.expr import ZERO, Expr, apply, maximum, minimum, total
from nlmpi.models.draft import Draft, as_wkt
from nlmpi.models.notation import DX, DY, Vector, X, Y, figure, gradient, length, sqrt, total_of
from nlmpi.models.speed_laws import Law

STEERING_KEYS = "sight avoidance group_avoidance keep_right wall_density field_of_view"
# In metres, and in deviations of the Gaussian mean: people heed those within about a step.
SIGHT, SIGHT_DEVIATIONS = 0.75, 4
# On a coarse grid it is this many cells, the least that resolve the mean.
SIGHT_CELLS = 3.5
# As a share of the sight: what lies further behind a wall has next to no weight.
HIDING = 0.75
# In metres: a rise to the jam density over this distance turns people as strongly as their route draws them.
AVOIDED_RISE = 2.0
# In square metres: among two oncoming people a square metre, one veers by 45 degrees.
KEEP_RIGHT = 0.5
# In metres a second: how fast people shuffle past each other in a jam.
SHUFFLING = 0.2


class Stream(NamedTuple):
    """The groups that follow one `route`. `walkers` are those of them who have started."""

    label: str
    groups: list[str]
    walkers: Expr
    route: str
    heading: Vector


def read_sight(draft: Draft, model: Table) -> float:
    return model.positive("sight", max(SIGHT, SIGHT_CELLS * draft.spacing), high=1e6)


class Steering:
    """Makes the nonlocal terms with which all streams see each other."""

    def __init__(self, draft: Draft, model: Table, law: Law, streams: list[Stream], floor: Any) -> None:
        """`floor` is all that is open, as a Shapely shape."""
        self.draft = draft
        self.law = law
        self.streams = streams
        self.sight = read_sight(draft, model)
        self.avoidance = model.number("avoidance", AVOIDED_RISE / law.jam, low=0)
        self.group_avoidance = model.number("group_avoidance", self.avoidance, low=0)
        self.keep_right = model.number("keep_right", KEEP_RIGHT)
        self.half_view = math.radians(model.positive("field_of_view", 360, high=360)) / 2
        self.wall_density = model.number("wall_density", low=0) if "wall_density" in model else None
        self.variance = (self.sight / SIGHT_DEVIATIONS) ** 2
        # Any kernel whose spectrum changes sign would comb a uniform crowd into stripes.
        self.bell = apply("exp", -(X**2 + Y**2) / figure(2 * self.variance)) / figure(2 * math.pi * self.variance)
        self.everyone = total_of(group for stream in streams for group in stream.groups)
        self.mean = self._mean("crowd", self.everyone, self.wall_density)
        self.slope = gradient(self.mean) if self.wall_density is not None else self._slope_in_view(floor)
        # By stream, and only if there are several: its walkers cell by cell, and if need be its own mean.
        several = streams if len(streams) > 1 else []
        if several:
            # These terms only read neighbouring cells, so they are no reason for the flux of a coupled system.
            draft.tables.setdefault("scheme", {})["flux"] = "godunov"
        local = {"radius": 0, "quadrature": "midpoint"}
        self.cells = {s.label: draft.add("nonlocal", f"{s.label}_walkers", local | {"of": s.walkers}) for s in several}
        shunned = several if self.group_avoidance != self.avoidance else []
        self.means = {one.label: self._mean(one.label, total_of(one.groups), None) for one in shunned}

    def _mean(self, label: str, density: Expr, in_walls: float | None) -> Expr:
        """Add a mean of the crowd. With nothing `in_walls` it is over the floor alone, which leaves walls neutral."""
        term: dict[str, Any] = {"kernel": self.bell, "radius": self.sight, "of": density}
        term |= {"normalize": "domain", "quadrature": "exact"} if in_walls is None else {"outside": in_walls}
        return self.draft.add("nonlocal", f"{label}_mean", term)

    def _slope_in_view(self, floor: Any) -> Vector:
        """The mean sees through thin walls. Its slope is taken less all that empty floor behind them could explain.

        Otherwise a crowd in a corridor would press against the walls of the empty rooms beside it, and jam there.
        """
        draft, deviation, reach = self.draft, self.variance**0.5, HIDING * self.sight
        thin_walls = floor.buffer(reach / 2, join_style="mitre").buffer(-0.5001 * reach, join_style="mitre") - floor
        beside = as_wkt(thin_walls.buffer(reach, join_style="bevel").simplify(reach / 10), draft.spacing)
        if not beside or deviation > MOST_HIDING * draft.spacing / 2:
            return gradient(self.mean)
        is_beside, slopes = draft.add("field", "beside_thin_walls", {"area": beside}), []
        for axis, slope in zip("xy", gradient(self.mean)):
            hidden = draft.add("field", f"hidden_along_{axis}", {"hidden": axis, "deviation": figure(deviation)})
            if_empty = draft.parameter(f"slope_if_empty_{axis}", slope - self.mean * (is_beside * hidden))
            # Of the two estimates the one nearer to 0 counts, or 0 if they differ in sign.
            slopes.append(minimum(maximum(slope, minimum(if_empty, 0)), maximum(if_empty, 0)))
        return draft.vector("slope_in_view", (slopes[0], slopes[1]))

    @property
    def rate(self) -> float:
        """How fast steering, like diffusion, evens out the wave that it damps most, for a free speed of 1."""
        weight = max(self.avoidance, self.group_avoidance if self.means else 0)
        return self.law.greatest_flow * weight * min(2 / math.e / self.variance, 8 / self.draft.spacing**2)

    def direction(self, stream: Stream) -> Vector:
        """w/max(|w|, 1)."""
        (ex, ey), slope, label = stream.heading, self.slope, stream.label
        right = total(self._sidestep(stream, other) for other in self.streams if other is not stream)
        right = self.draft.parameter(f"{label}_turn", right + self._looking_ahead(stream))
        avoidance = self.draft.setting("avoidance", self.avoidance)
        x = self.draft.parameter(f"{label}_wishx", ex - avoidance * slope[0] + right * ey)
        y = self.draft.parameter(f"{label}_wishy", ey - avoidance * slope[1] - right * ex)
        size = sqrt(maximum(x**2 + y**2, 1))
        return self.draft.vector(label, (x / size, y / size))

    def _sidestep(self, stream: Stream, other: Stream) -> Expr:
        """To the right, the more as two routes are opposed. It is sideways only, so it halts nobody."""
        (ex, ey), (other_x, other_y) = stream.heading, other.heading
        turn = self.draft.setting("keep_right", self.keep_right) * self.cells[other.label]
        if self.means:
            slope = gradient(self.means[other.label])
            excess = self.draft.setting("extra_avoidance", self.group_avoidance - self.avoidance)
            turn -= excess * (slope[0] * ey - slope[1] * ex)
        return ((ex - other_x) ** 2 + (ey - other_y) ** 2) / 4 * turn

    def shuffling(self, stream: Stream) -> list[list[Expr]]:
        """Two velocities, forwards and backwards, with which people change places with those of other streams.

        No cell's total changes by that, so it goes on in a jam, and counterflow cannot lock.
        """
        if not self.cells:
            return []
        forwards, backwards = [ZERO, ZERO], [ZERO, ZERO]
        for other in (one for one in self.streams if one is not stream):
            mean = self.cells[other.label]
            for axis, (own, theirs, spacing) in enumerate(zip(stream.heading, other.heading, (DX, DY))):
                below, above = (mean + side * spacing * gradient(mean)[axis] for side in (-0.5, 0.5))
                forwards[axis] += maximum(own * above - theirs * above, 0)
                backwards[axis] += minimum(own * below - theirs * below, 0)
        factor = self.draft.setting("shuffling", SHUFFLING / self.law.jam)
        return [[factor * part for part in one] for one in (forwards, backwards)]

    def _looking_ahead(self, stream: Stream) -> Expr:
        """What lies at an angle a from the route counts 1 + bias*cos(a): the first harmonics of the view's sector.

        Only the sideways part of this is kept, so that a uniform crowd does not push anyone back.
        """
        if self.half_view >= math.pi:
            return ZERO
        (ex, ey), bias = stream.heading, min(2 * math.sin(self.half_view) / self.half_view, 1)
        plus, cross = self._harmonics
        return self.draft.setting("avoidance_ahead", bias * self.avoidance) * (ex * ey * plus + (ex**2 - ey**2) * cross)

    @cached_property
    def _harmonics(self) -> list[Expr]:
        harmonics, in_walls = [], self.mean if self.wall_density is None else figure(self.wall_density)
        for label, pattern in ("plus", Y**2 - X**2), ("cross", X * Y):
            kernel = pattern * self.bell / figure(self.variance) / length((X, Y))
            term = {"kernel": kernel, "radius": self.sight, "quadrature": "midpoint"}
            people = self.draft.add("nonlocal", f"crowd_{label}", term | {"of": self.everyone})
            # The weights add up to 0, so those of the walls are minus those of the floor.
            floor = self.draft.add("nonlocal", f"floor_{label}", term | {"of": 1})
            harmonics.append(people - in_walls * floor)
        return harmonics
