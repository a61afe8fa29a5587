"""Items that arrive one by one. When its time has come, each joins its density's queue."""

import math
from dataclasses import replace

import numpy as np

from nlmpi.case.spec import Case, Latecomers
from nlmpi.features.feature import Feature, SetUp
from nlmpi.fields.deposit import add_bump, has_room_near
from nlmpi.runtime.activities import Activity, Schedule


class LateArrivals(Feature, Activity):
    """Adds the items. Those that would appear off the floor are left out, with a warning."""

    @staticmethod
    def is_used_by(case: Case) -> bool:
        return bool(_latecomers(case))

    def __init__(self, set_up: SetUp) -> None:
        self._run = run = set_up.run
        self._scheme = set_up.scheme
        self._by_density = {k: self._on_the_floor(everyone) for k, everyone in _latecomers(run.case).items()}
        self._times = np.sort(np.concatenate([[math.inf], *(some.times for some in self._by_density.values())]))
        self._added_until = run.clock.time
        self.schedule = Schedule(times=self._next_time, land=run.case.time.lands_on_events)

    def _on_the_floor(self, everyone: Latecomers) -> Latecomers:
        is_on = np.array([has_room_near(self._run.tile, point, everyone.radius) for point in everyone.points])
        if not is_on.all():
            self._run.notices.warn(
                f"{everyone.key}: {np.count_nonzero(~is_on)} come into view off the floor, the first at "
                f"{everyone.points[~is_on][0].round(3).tolist()}, and are left out"
            )
        return replace(everyone, times=everyone.times[is_on], points=everyone.points[is_on])

    def _next_time(self, time: float) -> float:
        return float(self._times[self._times.searchsorted(time, "right")])

    def act(self) -> None:
        tile, now = self._run.tile, self._run.clock.time
        for k, some in self._by_density.items():
            for point in some.points[(self._added_until < some.times) & (some.times <= now)]:
                add_bump(tile, tile.densities.layer(k), point, some.radius, some.weight)
        self._added_until = now
        self._scheme.note_new_densities()


def _latecomers(case: Case) -> dict[int, Latecomers]:
    """The items of each density that has any."""
    found = {k: density.queue.latecomers for k, density in enumerate(case.densities) if density.queue}
    return {k: everyone for k, everyone in found.items() if everyone and everyone.times.size}
