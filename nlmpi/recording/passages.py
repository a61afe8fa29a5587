"""When items left and passed each gauge. Flows and clearing times come from here, and so from every single step."""

from typing import Any

import numpy as np

from nlmpi.box import Array
from nlmpi.case.spec import Case
from nlmpi.planning.combinations import FastPath
from nlmpi.recording.crossing_times import CrossingTimes
from nlmpi.recording.flows import Accounts, MassFlows
from nlmpi.runtime.activities import Activity, Schedule
from nlmpi.runtime.burst_parts import BurstCalls, BurstStep
from nlmpi.runtime.context import RunContext
from nlmpi.stepping.hooks import KeptStep, StageHook

# The ranks add up their counts once in so many steps.
LOGGED_STEPS = 1024
# The last departures are resolved to 2**-24 of all: a tenth of an item in a million.
HALVINGS_FOR_DEPARTURES = 17
# The last passages at a door or from a storey are resolved to 2**-15 of all.
HALVINGS_FOR_DOORS = 8


def items_departed(case: Case, accounts: Accounts) -> Array:
    """The items that have left through open sides and sinks. The accounts may have a further axis, for time."""
    departed = np.zeros(accounts.sides.shape[2:])
    for density, sides, sources in zip(case.densities, accounts.sides, accounts.sources):
        if not density.queue:
            departed -= (sides[1] + sources[1]) / density.item_mass
    return departed


class Passages(StageHook, Activity):
    """Logs this rank's accounts after each step. Now and then the ranks turn their logs into CrossingTimes.

    `departures` and `gauge_flow` are up to date after `act`.
    """

    supports = frozenset(FastPath)

    def __init__(self, run: RunContext, flows: MassFlows) -> None:
        self.schedule = Schedule(every_steps=LOGGED_STEPS if flows.counts_anywhere else None)
        self._run = run
        self._flows = flows
        # Entry 0 is the state from which the logged steps started.
        self._times = np.full(LOGGED_STEPS + 1, run.clock.time)
        self._log = np.zeros((LOGGED_STEPS + 1, *flows.totals.shape))
        self._log[0] = flows.totals
        self._last = 0
        # A burst writes the totals to the entry at the cursor.
        self._cursor = np.ones(1, np.int64)

        saved = run.state.register("passages", self._save) or {}
        self.departures = CrossingTimes(HALVINGS_FOR_DEPARTURES, saved.get("departures"))
        # A count may run either way, so each gauge has a ladder for its gains and one for its losses.
        self._gauges: dict[int, list[CrossingTimes]] = {}
        for index, gauge in enumerate(run.case.gauges):
            if gauge.counts_passage:
                has_last = gauge.leaving or (run.case.rating and gauge.name in run.case.rating.widths)
                ways = saved.get("gauges", {}).get(gauge.name, (None, None))
                self._gauges[index] = [CrossingTimes(HALVINGS_FOR_DOORS if has_last else 0, one) for one in ways]

    def _save(self) -> dict[str, Any]:
        self.act()
        gauges = self._run.case.gauges
        return {
            "departures": self.departures.save(),
            "gauges": {gauges[index].name: [way.save() for way in ways] for index, ways in self._gauges.items()},
        }

    def after_step(self, step: KeptStep) -> None:
        if self._flows.counts_anywhere:
            self._last += 1
            self._log[self._last] = self._flows.totals
            self._times[self._last] = self._run.clock.time

    def bind_burst_step(self, step: BurstStep) -> BurstCalls:
        if not self._flows.counts_anywhere:
            return BurstCalls()
        append = self._run.tile.workspace.loop("bursts.append_row")
        log = self._log.reshape(len(self._log), -1)
        return BurstCalls(recording=[append.bind(log, self._flows.totals.reshape(-1), self._cursor)])

    def before_burst(self) -> None:
        self._cursor[0] = self._last + 1

    def after_burst(self, end_times: Array) -> None:
        if self._flows.counts_anywhere:
            self._times[self._last + 1 : self._cursor[0]] = end_times
            self._last += end_times.size

    def act(self) -> None:
        if not self._last:
            return
        case, logged = self._run.case, slice(self._last + 1)
        times, summed = self._times[logged], self._run.team.total(self._log[logged].copy())
        accounts = Accounts.of(np.moveaxis(summed, 0, -1), len(case.densities))
        with np.errstate(all="ignore"):
            self.departures.add(times, items_departed(case, accounts))
            for index, (gains, losses) in self._gauges.items():
                counts = accounts.gauges[index].sum(axis=0)
                gains.add(times, counts)
                losses.add(times, -counts)
        self._times[0] = self._times[self._last]
        self._log[0] = self._log[self._last]
        self._last = 0

    def time_of_count(self, index: int, count: float) -> float | None:
        """When a gauge first reached a count above 0, if it has."""
        return self._gauges[index][0].at(count) if index in self._gauges else None

    def gauge_flow(self, index: int, count: float) -> float | None:
        """The mean flow past a gauge that has this count, with its sign."""
        gains, losses = self._gauges[index]
        if count >= 0:
            return gains.mean_flow(count)
        flow = losses.mean_flow(-count)
        return flow and -flow
