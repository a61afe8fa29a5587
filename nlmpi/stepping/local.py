"""Local time steps, a multirate method: where a few places are stiff, only they take short steps.

    calm zone    |---------------------------|      first, with the stiff cells at rest
    stiff zone   |---|---|---|--|--|--|---|--|      then, fed evenly with what the calm step has sent it

Each zone has an automatic step of its own, which is checked as usual. So the choice of the zones decides only how
quick the run is. Their border is the exception: what crosses it is held for a whole calm step, so the stiff zone
has a rim of calm squares, and a step after which that rim is stiff is taken again with a wider zone.
docs/time-step.md describes it.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from nlmpi.box import Array
from nlmpi.numerics.waves import ByMethod
from nlmpi.planning.buffers import other_than
from nlmpi.planning.combinations import FastPath
from nlmpi.runtime.activities import Until
from nlmpi.stepping.attempt import Attempt
from nlmpi.stepping.automatic import AutomaticStepper
from nlmpi.stepping.control import StepControl
from nlmpi.stepping.discretisation import Discretisation
from nlmpi.stepping.hooks import StageHook
from nlmpi.stepping.runge_kutta import Start
from nlmpi.stepping.squares import LEAST_GAIN, Squares, quickest_zones
from nlmpi.stepping.survey import Survey
from nlmpi.stepping.zones import StepZones

# Zones pay for compiling their programs only in a run with so many steps to go.
LEAST_STEPS_LEFT = 1000
# Checking a short step costs more than taking it.
CHECKED_TOGETHER = 16
# The steps from one survey to the next. They double as long as the surveys change nothing, up to the second number
# or a share of the steps so far.
FIRST_INTERVAL = 16
LONGEST_INTERVAL = 4096
SHARE_OF_STEPS = 1 / 2


@dataclass
class Zoning:
    """The squares of the stiff zone and of its rim, the highest rate allowed outside, and each zone's controller."""

    stiff: Array
    rim: Array
    calm_rate: float
    calm_control: StepControl
    stiff_control: StepControl


class LocalStepper(AutomaticStepper):
    """Surveys the grid now and then. As long as zones would not pay, all cells step together."""

    def __init__(self, scheme: Discretisation, hooks: Sequence[StageHook], off: Collection[FastPath]) -> None:
        super().__init__(scheme, hooks, off)
        self._zone_rules = replace(self._rules, longest_hold=0)
        self._squares = Squares(scheme.sweeper.equation.grid)
        self._zoning: Zoning | None = None
        saved = scheme.run.state.register("zones", self._save) or {}
        self._next_survey, self._interval = saved.get("schedule", (self._clock.step + FIRST_INTERVAL, FIRST_INTERVAL))
        if "squares" in saved:
            calm, stiff = (StepControl.restored(self._zone_rules, saved[zone]) for zone in ("calm", "stiff"))
            self._lay_out(self._squares.mask(saved["squares"]), saved["calm_rate"], calm, stiff)

    def _save(self) -> dict[str, Any]:
        saved: dict[str, Any] = {"schedule": [self._next_survey, self._interval]}
        if zoning := self._zoning:
            saved |= {"squares": self._stiff_squares(), "calm_rate": zoning.calm_rate}
            saved |= {"calm": zoning.calm_control.save(), "stiff": zoning.stiff_control.save()}
        return saved

    def _stiff_squares(self) -> list[int] | None:
        return np.flatnonzero(self._zoning.stiff).tolist() if self._zoning else None

    @cached_property
    def _survey(self) -> Survey:
        return Survey(self._stage, self._scheme.bound, self._squares)

    @cached_property
    def _zones(self) -> StepZones:
        return StepZones(self._scheme, self._hooks, self._squares)

    def _step(self, until: Until) -> None:
        if self._clock.step >= self._next_survey:
            self._survey_anew()
        while zoning := self._zoning:
            mark = self._run.state.mark()
            attempt = self._step_both_zones(zoning, until.landing)
            if not attempt.is_finite or self._rim_stays_calm(zoning, attempt):
                self._counts.local += 1
                self._keep_attempt(attempt, attempt.landing)
                return
            self._run.state.roll_back(mark)
            self._counts.rejected += 1
            self._widen(zoning, attempt)
        # The step that follows a burst must not be one before which a survey is due.
        super()._step(until._replace(burst_step=min(until.burst_step, self._next_survey)))

    def _step_both_zones(self, zoning: Zoning, landing: float) -> Attempt:
        """Take a calm step, and then the short steps that fill it."""
        zones = self._zones
        zoning.calm_control.cap(1 / zoning.calm_rate)
        calm = self._accepted_step(zones.calm, zoning.calm_control, self._start(), landing, zones.forget_pending)
        if zoning.calm_control.usual_limit * zoning.calm_rate < 1 / LEAST_GAIN:
            # The calm zone has become stiff somewhere.
            self._next_survey = min(self._next_survey, self._clock.step + FIRST_INTERVAL)
        if not zoning.stiff.any() or not calm.is_finite:
            return calm
        zones.hand_to_stiff(calm.buffer)
        end = self._clock.time + calm.dt
        start = Start(self._clock.time, zones.first_buffer, calm.after)
        short = calm._replace(buffer=zones.first_buffer)
        while start.time < end and short.is_finite:
            short = self._accepted_step(zones.stiff, zoning.stiff_control, start, end, None, CHECKED_TOGETHER)
            has_landed = short.dt >= short.landing - start.time
            start = Start(short.landing if has_landed else start.time + short.dt, short.buffer, short.after)
        zones.hand_back(short.buffer, calm.buffer)
        results = [*calm.results, *short.results]
        return short._replace(
            dt=calm.dt, integrator=calm.integrator, buffer=calm.buffer, landing=calm.landing, results=results
        )

    def _rim_stays_calm(self, zoning: Zoning, attempt: Attempt) -> bool:
        if not zoning.rim.any():
            return True
        end = self._clock.time + attempt.dt
        return self._survey.highest_rate(end, attempt.buffer, self._zones.first_buffer, zoning.rim) * attempt.dt <= 1

    def _survey_anew(self) -> None:
        clock, before = self._clock, self._stiff_squares()
        has_long_to_go = self._rules.duration - clock.time > LEAST_STEPS_LEFT * self._control.usual_limit
        # A wave limits the step of all cells alike.
        if self._zoning or (has_long_to_go and not self._waves.is_limiting(self._control)):
            present = self._run.tile.current
            state = clock.time, present, other_than(present)
            # Zones pay only if most squares could take a step that is several times as long.
            calm_rate = 1 / (LEAST_GAIN * self._control.usual_limit)
            if self._zoning or not self._survey.is_mostly_above(calm_rate, *state):
                self._choose_zones(self._survey.rates(*state), self._squares.mask([]))
            self._scheme.sweeper.occupancy.forget_buffer(other_than(present))
        is_same = self._stiff_squares() == before
        longest = max(LONGEST_INTERVAL, int(SHARE_OF_STEPS * clock.step))
        self._interval = min(2 * self._interval, longest) if is_same else FIRST_INTERVAL
        self._next_survey = clock.step + self._interval

    def _widen(self, old: Zoning, rejected: Attempt) -> None:
        """Choose zones for the state after a rejected step. If they are the same, give up until the next survey."""
        rates = self._survey.rates(self._clock.time + rejected.dt, rejected.buffer, self._zones.first_buffer)
        self._choose_zones(rates, old.stiff & ~old.rim)
        new = self._zoning
        if new and (new.stiff == old.stiff).all() and new.calm_rate <= old.calm_rate:
            self._zoning = None

    def _choose_zones(self, rates: Array, stiff_anyway: Array) -> None:
        self._zoning = None
        if found := quickest_zones(self._squares, rates, stiff_anyway, self._control.usual_limit):
            stiff, calm_rate = found
            controls = (StepControl(self._zone_rules, ByMethod.alike(rate)) for rate in (calm_rate, rates.max()))
            self._lay_out(stiff, calm_rate, *controls)

    def _lay_out(self, stiff: Array, calm_rate: float, calm_control: StepControl, stiff_control: StepControl) -> None:
        rim = stiff & self._squares.widened(~stiff)
        self._zoning = Zoning(stiff, rim, calm_rate, calm_control, stiff_control)
        self._zones.lay_out(stiff)
