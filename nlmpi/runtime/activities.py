"""All that comes due between steps is an Activity with a Schedule. The Agenda says which comes next."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from nlmpi.case.spec import Case
from nlmpi.runtime.alarms import Alarm, Alarms
from nlmpi.runtime.burst_parts import BurstPart
from nlmpi.runtime.clock import NEGLIGIBLE_STEPS, Clock

# Times that differ by less than this share are one time, such as 0.3 and 3 * 0.1.
SAME_TIME = 1e-12
# No burst has more steps.
MOST_BURST_STEPS = 4096

# Takes a time, and returns the next of some times after it, or infinity.
Times = Callable[[float], float]


@dataclass(frozen=True)
class Schedule:
    """An activity is due as soon as any field says so."""

    # Before the first step of a run that is not resumed.
    at_start: bool = False
    # Whenever the number of steps is a multiple of this.
    every_steps: int | None = None
    # Whether the activity has machine code for those steps, so that a burst need not end for them.
    in_bursts: bool = False
    # At these times. Unless steps `land` on them, it is due after the step in which one has come.
    times: Times | None = None
    land: bool = True
    # If this holds after the activities before it have acted. It must give the same answer on all ranks.
    when: Callable[[], bool] | None = None
    # Within a few steps after this has become true on any one rank. It may read the wall clock, or a signal.
    alarm: Alarm | None = None

    def has_step(self, step: Any) -> Any:
        """Whether `every_steps` makes the activity due after so many steps. An array gets an answer for each entry."""
        return step % self.every_steps == 0


class Activity(BurstPart, ABC):
    """Something that happens between two steps. It acts on all ranks at once, so it may communicate."""

    schedule: Schedule

    @abstractmethod
    def act(self) -> None: ...


def multiples(interval: float | None, end: float, with_end: bool) -> Times:
    """The multiples of an interval up to the `end`, and `with_end` that itself. One within round-off of it is it."""

    def following(time: float) -> float:
        if time >= end:
            return math.inf
        if interval is None:
            return end if with_end else math.inf
        multiple = (math.floor(time / interval + NEGLIGIBLE_STEPS) + 1) * interval
        if multiple < end - NEGLIGIBLE_STEPS * interval:
            return multiple
        return end if with_end or multiple <= end + NEGLIGIBLE_STEPS * interval else math.inf

    return following


def snapshot_times(case: Case) -> Times:
    return multiples(case.output.every, case.time.end, with_end=True)


def schedule_of_rows(case: Case) -> Schedule:
    """When the series gets a row. Steps land on the times of snapshots, also in a run that writes none."""
    return Schedule(at_start=True, every_steps=case.output.series_steps, in_bursts=True, times=snapshot_times(case))


class Until(NamedTuple):
    """How far a stepper may go: until it has reached or passed `time`, or has taken `step` steps in the whole run.

    It must not pass `landing`, but shortens a step to end exactly there. A burst may go on to `burst_step`, if it
    does the activities that act `in_bursts` on the way.
    """

    landing: float
    time: float
    step: float
    burst_step: float = 0
    in_bursts: tuple[Activity, ...] = ()


class Agenda:
    """The time and the step at which each of some activities is next due. They act in the order given."""

    def __init__(self, activities: Sequence[Activity], clock: Clock, alarms: Alarms) -> None:
        self._activities = activities
        self._schedules = [activity.schedule for activity in activities]
        self._in_bursts = tuple(activity for activity in activities if activity.schedule.in_bursts)
        self._clock = clock
        self._alarms = alarms
        for schedule in self._schedules:
            if schedule.alarm:
                alarms.add(schedule.alarm)
        self.look_ahead()

    def look_ahead(self) -> None:
        """Work out from the clock alone when each activity is next due, as a resumed run does."""
        self._times = [self._next_time(schedule) for schedule in self._schedules]
        self._steps = [self._next_step(schedule) for schedule in self._schedules]

    def _next_time(self, schedule: Schedule) -> float:
        return schedule.times(self._clock.time) if schedule.times else math.inf

    def _next_step(self, schedule: Schedule) -> float:
        every = schedule.every_steps
        return (self._clock.step // every + 1) * every if every else math.inf

    def next_due(self, end: float) -> Until:
        """How far the steps may go before an activity is due, and no further than the time `end`."""
        landings = [time for time, schedule in zip(self._times, self._schedules) if schedule.land]
        landings.append(end)
        # Landing on the last of some times that are the same but for round-off serves them all.
        latest = min(min(landings) * (1 + SAME_TIME), end)
        landing = max([time for time in landings if time <= latest])
        passing = [time for time, schedule in zip(self._times, self._schedules) if not schedule.land]
        in_python = [step for step, schedule in zip(self._steps, self._schedules) if not schedule.in_bursts]
        steps = min(self._steps, default=math.inf), min(in_python, default=math.inf)
        return Until(landing, min([landing, *passing]), *steps, self._in_bursts)

    def due_at_start(self) -> list[Activity]:
        return [activity for activity in self._activities if activity.schedule.at_start]

    def due(self) -> Iterator[Activity]:
        """The activities that are due now. Each must have acted before the next is asked for."""
        clock = self._clock
        ringing = self._alarms.ringing
        self._alarms.ringing = []
        for index, schedule in enumerate(self._schedules):
            is_due = schedule.alarm in ringing or (schedule.when is not None and schedule.when())
            if clock.time >= self._times[index]:
                self._times[index] = self._next_time(schedule)
                is_due = True
            if clock.step >= self._steps[index]:
                self._steps[index] = self._next_step(schedule)
                # A burst has served the multiples that it passed.
                is_due = is_due or schedule.has_step(clock.step)
            if is_due:
                yield self._activities[index]
