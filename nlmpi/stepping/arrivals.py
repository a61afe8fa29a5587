"""Items that arrive one by one. After the step in which its time has come, each joins its density's queue."""

import math
from dataclasses import replace

import numpy as np

from nlmpi.case.spec import Latecomers
from nlmpi.fields.deposit import add_bump, has_room_near
from nlmpi.stepping.stepper import Stepper


class LateArrivals:
    """All of a case's, which may be none. Those that appear off the floor are left out, with `warnings`."""

    def __init__(self, stepper: Stepper) -> None:
        self.stepper, self.tile, self.warnings = stepper, stepper.tile, list[str]()
        self._lists: dict[int, Latecomers] = {}
        for k, density in enumerate(stepper.case.densities):
            if density.queue and (everyone := density.queue.latecomers) and everyone.times.size:
                self._lists[k] = self._on_the_floor(everyone)
        self._times = np.sort(np.concatenate([[math.inf], *(one.times for one in self._lists.values())]))

    def _on_the_floor(self, everyone: Latecomers) -> Latecomers:
        is_on = np.array([has_room_near(self.tile, point, everyone.radius) for point in everyone.points])
        if not is_on.all():
            self.warnings.append(
                f"{everyone.key}: {np.count_nonzero(~is_on)} come into view off the floor, the first at "
                f"{everyone.points[~is_on][0].round(3).tolist()}, and are left out"
            )
        return replace(everyone, times=everyone.times[is_on], points=everyone.points[is_on])

    def next_time(self, time: float) -> float:
        return float(self._times[self._times.searchsorted(time, "right")])

    def after_steps(self, began: float) -> None:
        """Collective, for steps that started at the time `began`."""
        stepper, now = self.stepper, self.stepper.clock.time
        if self.next_time(began) > now:
            return
        for k, some in self._lists.items():
            for point in some.points[(began < some.times) & (some.times <= now)]:
                add_bump(self.tile, stepper.state.layer(k), point, some.radius, some.weight)
        stepper.note_new_state()
