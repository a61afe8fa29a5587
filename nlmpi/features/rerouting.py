"""Routes that heed the densities, or what is closed. Each is found anew, and the tables made from it are written over.

Saved states carry the cost with which each was last found, so a resumed run has the same routes.
"""

import functools
import math

import numpy as np

from nlmpi.case.spec import Case, SmoothedField, moving_fields
from nlmpi.errors import RunError
from nlmpi.features.feature import Feature, SetUp
from nlmpi.fields.eikonal import Eikonal
from nlmpi.fields.fields import Fields
from nlmpi.fields.rim import Rim
from nlmpi.fields.smoothing import Smoothing
from nlmpi.formula.expr import Expr, apply, evaluate, load, substitute, where
from nlmpi.formula.planes import Plane, Storage
from nlmpi.formula.variables import with_names
from nlmpi.native.library import Call
from nlmpi.native.program import Pass, Program
from nlmpi.planning.buffers import Buffer
from nlmpi.planning.cell_arrays import CellArray
from nlmpi.runtime.activities import Activity, Schedule
from nlmpi.runtime.context import RunContext
from nlmpi.schemes.cells import FLAGS, SOLID, distance_plane, flagged, state

COST = Plane("cost", storage=Storage.TILE)
# Besides its cost, a route keeps its distances and the links of its solver's queue.
SOLVER_LAYERS = 5


class Rerouting(Feature, Activity):
    """All the moving routes of a case."""

    @staticmethod
    def is_used_by(case: Case) -> bool:
        return bool(case.moving_routes)

    @staticmethod
    def arrays(case: Case) -> list[CellArray]:
        return [
            CellArray(f"cost of {key}", (f"other.values/{key}_cost",), rim=1, other_layers=SOLVER_LAYERS)
            for key in case.moving_routes
        ]

    def __init__(self, set_up: SetUp) -> None:
        """Collective. The fields still hold the routes across the empty floor."""
        self._run = run = set_up.run
        tile, fields = run.tile, set_up.fields
        self._sweeper = set_up.scheme.sweeper
        self._can_close = any(not one.is_number for spec in run.case.moving_routes.values() for one in spec.closures)
        self._routes = [_MovingRoute(run, fields, index, key) for index, key in enumerate(run.case.moving_routes)]
        kernel = tile.workspace.library.kernel(Program([Pass(tile.equation.coefficients.rerouted)]))
        distances = {distance_plane(k): fields.cells[key] for k, key in enumerate(moving_fields(run.case.fields))}
        self._write_tables = kernel.bind(tile.points, tile.tables | distances | {FLAGS: fields.flags})
        self._derive_variables()
        for route in self._routes:
            if not run.state.restored:
                route.find_cost()
            route.solve()
        self._write_tables()
        self._sweeper.derived.forget()
        self.schedule = Schedule(
            times=self._next_time, land=run.case.time.lands_on_events, every_steps=1 if self._can_close else None
        )

    def _derive_variables(self) -> None:
        if self._can_close:
            self._sweeper.derive(self._run.tile.current, self._run.clock.time)

    def _next_time(self, time: float) -> float:
        return min(route.next_time(time) for route in self._routes)

    def act(self) -> None:
        self._derive_variables()
        outdated = [route for route in self._routes if route.is_due() or route.has_other_closures()]
        if not outdated:
            return
        with self._run.stopwatch.timing("routes"):
            for route in outdated:
                if route.is_due():
                    route.find_cost()
                route.solve()
            self._write_tables()
            self._sweeper.derived.forget()


class _MovingRoute:
    """One route, with the fields that are smoothed from it. `find_cost` and `solve` are collective."""

    def __init__(self, run: RunContext, fields: Fields, index: int, key: str) -> None:
        tile = run.tile
        self._run = run
        self._spec = run.case.moving_routes[key]
        self._distance = fields.cells[key]
        self._solved_at = run.clock.time
        costs = run.state.arrays[f"cost of {key}"].layer(0)
        self._planes = {COST: costs, distance_plane(index): self._distance}
        shortcuts = fields.shortcuts.get(key)
        self._eikonal = Eikonal(tile, self._distance, costs, shortcuts)
        self._after_solving: list[Call] = [Rim(tile, fields.rims, self._distance)]
        for label, spec in fields.specs.items():
            if isinstance(spec, SmoothedField) and spec.route == key:
                cells = fields.cells[label]
                smoothing = Smoothing(tile, self._distance, cells, spec.deviation, shortcuts)
                self._after_solving += [smoothing, Rim(tile, fields.rims, cells)]
        # The closures that can change, and whether each was closed when the route was last found.
        self._changing = {one: with_names(one) for one in self._spec.closures if not one.is_number}
        self._was_closed: dict[Expr, bool] = {}

        cost = substitute(tile.equation.route_costs[index], {u: state(k) for k, u in enumerate(run.case.own_names)})
        is_unknown = ~flagged(SOLID) & apply("ne", load(distance_plane(index)), 0)
        is_bad = is_unknown & ~((cost > 0) & (cost < math.inf))
        self._kernel = tile.workspace.library.kernel(
            Program([Pass({COST: where(is_unknown, cost, 0)}, {"bad": is_bad})])
        )
        self._is_bad = np.zeros(1)
        self._costing = functools.cache(self._bind_costing)

    def _bind_costing(self, buffer: Buffer) -> Call:
        tile = self._run.tile
        return self._kernel.bind(tile.box, tile.planes(buffer) | self._planes, results=self._is_bad)

    def next_time(self, time: float) -> float:
        if not (every := self._spec.every):
            return math.inf
        count = math.floor(time / every) + 1
        # The division may have rounded a multiple down.
        return count * every if count * every > time else (count + 1) * every

    def is_due(self) -> bool:
        return self.next_time(self._solved_at) <= self._run.clock.time

    def _is_closed_now(self) -> dict[Expr, bool]:
        given = {"t": self._run.clock.time, **self._run.tile.variables}
        return {closure: bool(evaluate(formula, given)) for closure, formula in self._changing.items()}

    def has_other_closures(self) -> bool:
        return self._is_closed_now() != self._was_closed

    def find_cost(self) -> None:
        run = self._run
        self._costing(run.tile.current)()
        if any(run.team.gather(bool(self._is_bad[0] > 0))):
            raise RunError(f"{self._spec.key}.cost is not positive and finite at t = {run.clock.time:.6g}")

    def solve(self) -> None:
        self._was_closed = self._is_closed_now()
        self._eikonal([one.value != 0 if one.is_number else self._was_closed[one] for one in self._spec.closures])
        for call in self._after_solving:
            call()
        self._solved_at = self._run.clock.time
