"""Dynamic load balancing: the tiles are cut anew once waiting for the busiest rank has cost more than that would.

The decision goes by the clock, so it differs from run to run. With `direct` sums the densities do not.
"""

from time import monotonic

import numpy as np

from nlmpi.box import Array
from nlmpi.parallel.exchange import Exchange
from nlmpi.parallel.team import Team
from nlmpi.planning.load import Load, lattice
from nlmpi.planning.plan import Plan, Planner
from nlmpi.runtime.activities import Activity, Schedule
from nlmpi.runtime.state import RunState
from nlmpi.simulation.loop import TimeLoop

STEPS_BETWEEN_LOOKS = 200
# New tiles must be predicted to be this much quicker, and to win back their set-up so many times over.
LEAST_GAIN = 1.15
PAYBACK = 2
# The load is taken to go on moving as it has, for this many times as long as the present tiles have lasted.
FORESIGHT = 2


class LoadBalancing(Activity):
    """Watches one set of tiles. It may replace the loop's engine, and so must be the last activity."""

    def __init__(self, loop: TimeLoop) -> None:
        self.schedule = Schedule(every_steps=STEPS_BETWEEN_LOOKS)
        self._loop = loop
        self._run = run = loop.engine.run
        self._tile = run.tile
        self._clock = run.clock
        self._set_up_seconds = run.team.gather(loop.engine.set_up_seconds)[0]
        # The seconds that ranks have waited for the busiest one, and how many may pass before new tiles are planned.
        self._wasted = 0.0
        self._patience = self._set_up_seconds
        self._last_look = monotonic(), self._clock.time
        self._first_time = self._clock.time
        self._first_middle = _middle(self._in_use())

    def act(self) -> None:
        if self._loop.goes_on and (plan := self._better_plan()):
            self._move_to(plan)

    def _in_use(self) -> Array:
        """Which cells of the load's lattice hold anything."""
        box = self._tile.box
        i, j = lattice(self._tile.grid)
        columns, rows = (box.x0 <= i) & (i < box.x1), (box.y0 <= j) & (j < box.y1)
        sampled = self._tile.densities[box][:, j[rows, None] - box.y0, i[columns] - box.x0]
        in_use = np.zeros((j.size, i.size), np.uint8)
        in_use[np.ix_(rows, columns)] = sampled.any(axis=0)
        return self._run.team.maximum(in_use) > 0

    def _better_plan(self) -> Plan | None:
        tile, time = self._tile, self._clock.time
        then, time_then = self._last_look
        seconds = tile.team.gather(monotonic() - then)[0]
        in_use = self._in_use()
        self._last_look = monotonic(), time
        load = Load.of(tile.geometry, in_use)
        work = load.by_tile(tile.plan.tiling, load.moments[0])
        self._wasted += seconds * (1 - work.mean() / work.max())
        if self._wasted < self._patience or time <= time_then:
            return None
        # If nothing better is found, the next try comes later.
        self._wasted = 0.0
        self._patience *= 2
        seconds_left = seconds * (tile.case.time.end - time) / (time - time_then)
        return tile.team.share(lambda: self._plan_for(in_use, seconds_left))

    def _plan_for(self, in_use: Array, seconds_left: float) -> Plan | None:
        """The quickest plan for where the load is heading, if that pays."""
        tile, present, time = self._tile, self._tile.plan, self._clock.time
        ahead = min(FORESIGHT, (tile.case.time.end - time) / (time - self._first_time))
        drift = np.nan_to_num(ahead * (_middle(in_use) - self._first_middle)) * tile.grid.cells
        planner = Planner(tile.equation, Load.of(tile.geometry, in_use, drift))
        before = planner.on(present.tiling, present.ranks, present.network).stage_ns
        plan = planner.quickest(present.ranks, present.network)
        pays = seconds_left * (1 - plan.stage_ns / before) >= PAYBACK * self._set_up_seconds
        return plan if pays and before > LEAST_GAIN * plan.stage_ns and plan.ranks == present.ranks else None

    def _move_to(self, plan: Plan) -> None:
        """Go on with the same state under another plan for the same ranks."""
        old = self._run
        old.notices.share(old.team)
        values = old.state.values()

        def move(state: RunState) -> None:
            for source, target in zip(old.state.datasets().values(), state.datasets().values()):
                # With a team of its own, each message's buffer can be freed at once.
                carrier = Team(old.team.comm)
                Exchange(carrier, old.tile.layout.tiles, state.tile.layout.tiles, (0, 0), source, target)()
                carrier.free()
            state.restored = values

        old.team.free()
        self._loop.rebuild(plan, move)


def _middle(in_use: Array) -> Array:
    """The centre of the cells in use, as shares of the grid's width and height; NaN if there are none."""
    return np.argwhere(in_use).mean(axis=0)[::-1] / in_use.shape[::-1] if in_use.any() else np.full(2, np.nan)
