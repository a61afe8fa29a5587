"""Routes that heed the densities. Now and then each is found anew, and the tables made from it are written over.

Saved states carry the cost with which each was last found, so a resumed run has the same routes.
"""

import functools
import math
from time import perf_counter

import numpy as np

from nlmpi.case.spec import SmoothedField, moving_fields
from nlmpi.errors import RunError
from nlmpi.fields.eikonal import Eikonal
from nlmpi.fields.fields import Fields
from nlmpi.fields.rim import Rim
from nlmpi.fields.smoothing import Smoothing
from nlmpi.formula.expr import apply, load, substitute, where
from nlmpi.formula.planes import Plane, Storage
from nlmpi.native.library import Call
from nlmpi.native.program import Pass, Program
from nlmpi.schemes.cells import FLAGS, SOLID, distance_plane, flagged, state
from nlmpi.stepping.stepper import Stepper
from nlmpi.tile.tile import Tile

COST = Plane("cost", storage=Storage.TILE)


class Rerouting:
    """All the moving routes of a case, which may be none. Its methods are collective."""

    def __init__(self, stepper: Stepper, fields: Fields, is_resumed: bool) -> None:
        """The fields must still hold the routes across the empty floor."""
        self.stepper, tile = stepper, stepper.tile
        self.routes = [_Route(tile, fields, index, key) for index, key in enumerate(tile.case.moving_routes)]
        if self.routes:
            kernel = tile.workspace.library.kernel(Program([Pass(tile.equation.coefficients.rerouted)]))
            distances = {distance_plane(k): fields.cells[key] for k, key in enumerate(moving_fields(tile.case.fields))}
            self._write_tables = kernel.bind(tile.points, tile.tables | distances | {FLAGS: fields.flags})
            self._renew(self.routes, keeps_costs=is_resumed)

    def next_time(self, time: float) -> float:
        return min((route.next_time(time) for route in self.routes), default=math.inf)

    def after_steps(self, began: float) -> None:
        """For steps that started at the time `began`."""
        if due := [route for route in self.routes if route.next_time(began) <= self.stepper.clock.time]:
            started = perf_counter()
            self._renew(due)
            self.stepper.sweeps.seconds["routes"] += perf_counter() - started

    def _renew(self, routes: list["_Route"], keeps_costs: bool = False) -> None:
        for route in routes:
            if not keeps_costs:
                route.find_cost(self.stepper)
            route.solve()
        self._write_tables()


class _Route:
    """One route, with the fields that are smoothed from it."""

    def __init__(self, tile: Tile, fields: Fields, index: int, key: str) -> None:
        self.tile, self.spec, self.distance = tile, tile.case.moving_routes[key], fields.cells[key]
        self._planes = {COST: tile.costs[key], distance_plane(index): self.distance}
        self._solving: list[Call] = [
            Eikonal(tile, self.distance, tile.costs[key]),
            Rim(tile, fields.rims, self.distance),
        ]
        for label, spec in fields.specs.items():
            if isinstance(spec, SmoothedField) and spec.route == key:
                cells = fields.cells[label]
                self._solving += [Smoothing(tile, self.distance, cells, spec.deviation), Rim(tile, fields.rims, cells)]

        cost = substitute(tile.equation.route_costs[index], {u: state(k) for k, u in enumerate(tile.case.own_names)})
        is_unknown = ~flagged(SOLID) & apply("ne", load(distance_plane(index)), 0)
        is_bad = is_unknown & ~((cost > 0) & (cost < math.inf))
        self._kernel = tile.workspace.library.kernel(
            Program([Pass({COST: where(is_unknown, cost, 0)}, {"bad": is_bad})])
        )
        self._is_bad, self._costing = np.zeros(1), functools.cache(self._bind_costing)

    def _bind_costing(self, buffer: int) -> Call:
        return self._kernel.bind(self.tile.box, self.tile.planes(buffer) | self._planes, results=self._is_bad)

    def next_time(self, time: float) -> float:
        every = self.spec.every or math.inf
        following = (math.floor(time / every) + 1) * every
        return following if following > time else following + every

    def find_cost(self, stepper: Stepper) -> None:
        self._costing(stepper.current)()
        if any(self.tile.team.gather(bool(self._is_bad[0] > 0))):
            raise RunError(f"{self.spec.key}.cost is not positive and finite at t = {stepper.clock.time:.6g}")

    def solve(self) -> None:
        np.copyto(self.distance.array, np.inf, where=self.distance.array != 0)
        for call in self._solving:
            call()
