"""Tiles that follow the load: they are cut anew once waiting for the busiest rank has cost more than that would.

The decision goes by the clock, so it differs from run to run. With `direct` sums the densities do not.
"""

from time import monotonic

import numpy as np

from nlmpi.box import Array
from nlmpi.parallel.exchange import Exchange
from nlmpi.parallel.team import Team
from nlmpi.planning.load import Load, lattice
from nlmpi.planning.plan import Plan, Planner
from nlmpi.recording.progress import Progress
from nlmpi.recording.resume import saved_patches
from nlmpi.simulation.simulation import Simulation
from nlmpi.tile.tile import Tile

STEPS_BETWEEN_LOOKS = 200
# New tiles must be predicted to be this much quicker, and to win back their set-up so many times over.
LEAST_GAIN, PAYBACK = 1.15, 2
# The load is taken to go on moving as it has, for this many times as long as the present tiles have lasted.
FORESIGHT = 2


class Balance:
    """Watches one set of tiles, which took `set_up_seconds` to make. Its methods are collective."""

    def __init__(self, simulation: Simulation, set_up_seconds: float) -> None:
        self.simulation, self.tile, self.clock = simulation, simulation.tile, simulation.clock
        self.set_up_seconds = self._patience = set_up_seconds
        self._next_look, self._wasted = self.clock.step + STEPS_BETWEEN_LOOKS, 0.0
        self._last_look = monotonic(), self.clock.time
        self._start = self.clock.time, _middle(self._in_use())

    def _in_use(self) -> Array:
        """Which cells of the lattice hold anything."""
        box, (i, j), state = self.tile.box, lattice(self.tile.grid), self.simulation.stepper.state
        columns, rows = (box.x0 <= i) & (i < box.x1), (box.y0 <= j) & (j < box.y1)
        in_use = np.zeros((j.size, i.size), np.uint8)
        in_use[np.ix_(rows, columns)] = state[box][:, j[rows, None] - box.y0, i[columns] - box.x0].any(axis=0)
        return self.tile.team.maximum(in_use) > 0

    def better_plan(self) -> Plan | None:
        if self.clock.step < self._next_look:
            return None
        self._next_look, tile, (then, time_then) = self.clock.step + STEPS_BETWEEN_LOOKS, self.tile, self._last_look
        seconds, in_use = tile.team.gather(monotonic() - then)[0], self._in_use()
        self._last_look = monotonic(), self.clock.time
        load = Load.of(tile.geometry, in_use)
        work = load.by_tile(tile.plan.tiling, load.moments[0])
        self._wasted += seconds * (1 - work.mean() / work.max())
        if self._wasted < self._patience or self.clock.time <= time_then:
            return None
        # If nothing better is found, the next try comes later.
        self._wasted, self._patience = 0.0, 2 * self._patience
        seconds_left = seconds * (tile.case.time.end - self.clock.time) / (self.clock.time - time_then)
        return tile.team.share(lambda: self._plan_for(in_use, seconds_left))

    def _plan_for(self, in_use: Array, seconds_left: float) -> Plan | None:
        tile, present, (began, origin) = self.tile, self.tile.plan, self._start
        ahead = min(FORESIGHT, (tile.case.time.end - self.clock.time) / (self.clock.time - began))
        drift = np.nan_to_num(ahead * (_middle(in_use) - origin)) * tile.grid.cells
        planner = Planner(tile.equation, Load.of(tile.geometry, in_use, drift))
        before = planner.on(present.tiling, present.ranks, present.network).stage_ns
        plan = planner.quickest(present.ranks, present.network)
        pays = seconds_left * (1 - plan.stage_ns / before) >= PAYBACK * self.set_up_seconds
        return plan if pays and before > LEAST_GAIN * plan.stage_ns and plan.ranks == present.ranks else None


def _middle(in_use: Array) -> Array:
    """As shares of the grid's width and height; NaN if nothing is in use."""
    return np.argwhere(in_use).mean(axis=0)[::-1] / in_use.shape[::-1] if in_use.any() else np.full(2, np.nan)


def on_new_tiles(old: Simulation, plan: Plan) -> Simulation:
    """Collective: the same run under another plan for the same ranks. Its `progress` must be up to date."""

    def move_state(tile: Tile) -> Progress:
        sources = saved_patches(old.tile, old.stepper.current)
        targets = saved_patches(tile, 0)
        for source, target in zip(sources.values(), targets.values()):
            # With a team of its own, each message's buffer can be freed at once.
            carrier = Team(old.team.comm)
            Exchange(carrier, old.tile.layout.tiles, tile.layout.tiles, (0, 0), source, target)()
            carrier.free()
        return old.progress

    new = Simulation(old.team, old.tile.equation, plan, move_state)
    new.stepper.sweeps.seconds.update(old.stepper.sweeps.seconds)
    new.stepper.alarms.seconds = old.stepper.alarms.seconds
    return new
