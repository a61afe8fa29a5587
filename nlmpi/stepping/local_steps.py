"""Local steps: where a few places are stiff, only they take short steps. docs/time-step.md describes it.

    calm zone    |---------------------------|      first, with the stiff cells at rest
    stiff zone   |---|---|---|--|--|--|---|--|      then, fed evenly with what the calm step has sent it

Each zone has an automatic step of its own, which is checked as usual. So the choice of the zones decides only how
quick the run is. Their border is the exception: what crosses it is held for a whole calm step, so the stiff zone
has a rim of calm squares, and a step after which that rim is stiff is taken again with a wider zone.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from nlmpi.box import Array
from nlmpi.case.spec import Interval
from nlmpi.native.frames import Reductions
from nlmpi.schemes.equation import Equation
from nlmpi.stepping.clock import Clock
from nlmpi.stepping.control import StepControl, Trial
from nlmpi.stepping.survey import Squares, Survey
from nlmpi.stepping.trials import Trials
from nlmpi.stepping.zones import Zones

# Zones must save this factor of the work, in a run with so many steps to go, to pay for compiling their programs.
LEAST_GAIN, LEAST_STEPS_LEFT = 2, 1000
MOST_SHORT_STEPS = 64
# Checking a short step costs more than taking it.
CHECKED_TOGETHER = 16
# However few cells they move, a step and a short step cost as much as so many more.
STEP_CELLS, SHORT_STEP_CELLS = 500, 100
# By how much the calm zone's rate may rise before the zones are chosen anew.
HEADROOM = 1.2
# The steps from one survey to the next. They double as long as the surveys change nothing.
FIRST_INTERVAL, LONGEST_INTERVAL = 16, 4096


def suits_local_steps(equation: Equation) -> bool:
    """Not where a viscosity or a pressure ties all cells together, or the zones' border would cost the order."""
    is_split = len(equation.directions) > 1
    return not (equation.needs_wave_speeds or equation.case.contact or equation.scheme.order > 2 or is_split)


class LocalSteps:
    """`chosen` has the stiff zone's squares, or is None while all cells step together. All ranks hold the same."""

    def __init__(self, whole: Trials, control: StepControl, clock: Clock, memory: Mapping[str, Any]) -> None:
        self.whole, self.control, self.clock = whole, control, clock
        self.squares = Squares(whole.equation.grid)
        self.chosen: Array | None = None
        self._next_survey, self._interval = memory.get("schedule", (clock.step + FIRST_INTERVAL, FIRST_INTERVAL))
        self._calm_rate = memory.get("calm_rate", 0.0)
        self._calm_control, self._stiff_control = (control.resumed(memory.get(zone, {})) for zone in ("calm", "stiff"))
        if "squares" in memory:
            self._lay_out(np.isin(np.arange(self.squares.cells.size), memory["squares"]).reshape(self.squares.shape))

    @property
    def memory(self) -> dict[str, Any]:
        memory: dict[str, Any] = {"schedule": [self._next_survey, self._interval]}
        if self.chosen is not None:
            memory |= {"squares": np.flatnonzero(self.chosen).tolist(), "calm_rate": self._calm_rate}
            memory |= {"calm": self._calm_control.memory, "stiff": self._stiff_control.memory}
        return memory

    @property
    def has_work(self) -> bool:
        return self.chosen is not None or self.clock.step >= self._next_survey

    @cached_property
    def _survey(self) -> Survey:
        return Survey(self.whole, self.squares)

    @cached_property
    def _zones(self) -> Zones:
        return Zones(self.whole.sweeps, self.squares)

    @cached_property
    def _trials(self) -> tuple[Trials, Trials]:
        zones, bound, alarms = self._zones, self.whole.bound, self.whole.alarms
        return Trials(zones.calm, bound, alarms), Trials(zones.stiff, bound, alarms, first_buffer=zones.first_buffer)

    def step(self, stop: float, start: int, reached: list[Interval]) -> tuple[Trial, list[Reductions]] | None:
        """Collective: a calm step with its short ones, and the results of both zones; or None if zones do not pay."""
        if self.clock.step >= self._next_survey:
            self._survey_anew(start)
        while self.chosen is not None:
            counted = self.whole.flows.totals.copy()
            trial, results = self._both_zones(self.chosen, stop, start, reached)
            spare, end = self._zones.first_buffer, self.clock.time + trial.dt
            if not trial.is_finite or not self._rim.any():
                return trial, results
            if self._survey.highest_rate(end, trial.buffer, spare, self._rim) * trial.dt <= 1:
                return trial, results
            self.whole.flows.totals[...] = counted
            self._widen(self.chosen, self._survey.rates(end, trial.buffer, spare))
        return None

    def _both_zones(
        self, chosen: Array, stop: float, start: int, reached: list[Interval]
    ) -> tuple[Trial, list[Reductions]]:
        zones, (calm, stiff), flows, time = self._zones, self._trials, self.whole.flows, self.clock.time
        self._calm_control.cap(1 / self._calm_rate)
        trial = calm.until_kept(self._calm_control, time, stop, start, reached, zones.forget_pending)
        flows.commit(trial.dt)
        if self._calm_control.usual_limit * self._calm_rate < 1 / LEAST_GAIN:
            self._next_survey = min(self._next_survey, self.clock.step + FIRST_INTERVAL)
        if not chosen.any() or not trial.is_finite:
            return trial, [zones.calm.last.results]
        zones.hand_to_stiff(trial.buffer)
        short, end = trial._replace(buffer=zones.first_buffer), time + trial.dt
        while time < end and short.is_finite:
            short = stiff.until_kept(
                self._stiff_control, time, end, short.buffer, short.after, most_steps=CHECKED_TOGETHER
            )
            flows.commit(short.dt)
            time = short.landing if short.dt >= short.landing - time else time + short.dt
        zones.hand_back(short.buffer, trial.buffer)
        both = short._replace(dt=trial.dt, buffer=trial.buffer, landing=trial.landing)
        return both, [zones.calm.last.results, zones.stiff.last.results]

    def _survey_anew(self, buffer: int) -> None:
        before = self.memory.get("squares")
        if before is not None or self.control.duration - self.clock.time > LEAST_STEPS_LEFT * self.control.usual_limit:
            spare, sweeps = int(buffer == 0), self.whole.sweeps
            self._choose(self._survey.rates(self.clock.time, buffer, spare), np.zeros(self.squares.shape, bool))
            sweeps.occupancy.forget_blocks(spare, range(len(sweeps.blocks)))
        is_same = self.memory.get("squares") == before
        self._interval = min(2 * self._interval, LONGEST_INTERVAL) if is_same else FIRST_INTERVAL
        self._next_survey = self.clock.step + self._interval

    def _widen(self, chosen: Array, rates: Array) -> None:
        """If that changes nothing, all cells step together until the next survey."""
        calm_rate = self._calm_rate
        self._choose(rates, chosen & ~self._rim)
        if self.chosen is not None and (self.chosen == chosen).all() and self._calm_rate <= calm_rate:
            self.chosen = None

    def _choose(self, rates: Array, stiff_anyway: Array) -> None:
        """The zones with the least work in a unit of time, if that is little enough."""
        self.chosen, highest, squares = None, rates.max(), self.squares
        if not 0 < highest < np.inf:
            return
        in_use = squares.cells[rates > 0].sum() + STEP_CELLS
        options = []
        for calm_rate in np.unique(rates.clip(highest / MOST_SHORT_STEPS)).tolist():
            chosen = squares.widened(stiff_anyway | (rates > calm_rate))
            stiff_work = LEAST_GAIN * highest * (squares.cells[chosen].sum() + SHORT_STEP_CELLS) * chosen.any()
            options.append((HEADROOM * calm_rate * in_use + stiff_work, calm_rate, chosen))
        work, calm_rate, chosen = min(options, key=lambda option: option[0])
        if LEAST_GAIN * work * self.control.usual_limit < in_use:
            self._calm_rate = HEADROOM * calm_rate
            self._calm_control, self._stiff_control = (
                self.control.restarted(one) for one in (self._calm_rate, highest)
            )
            self._lay_out(chosen)

    def _lay_out(self, chosen: Array) -> None:
        self.chosen, self._rim = chosen, chosen & self.squares.widened(~chosen)
        self._zones.lay_out(chosen)
