"""Reasons to doubt a run's result that all ranks learn together, from the rates that a step has measured."""

import math
from collections.abc import Sequence

from nlmpi.case.spec import Interval
from nlmpi.errors import rounded
from nlmpi.numerics.integrators import EULER
from nlmpi.schemes.measures import Detail
from nlmpi.schemes.stability import StepBound
from nlmpi.stepping.clock import Clock
from nlmpi.stepping.control import Trial
from nlmpi.stepping.locating import locate
from nlmpi.stepping.sweeps import Sweeps
from nlmpi.stepping.zigzag import Zigzag

STEPS_BETWEEN_FAULT_CHECKS, STEPS_BETWEEN_ZIGZAGS = 128, 32


class Doubts:
    """`found` has one message of each kind."""

    def __init__(self, sweeps: Sweeps, bound: StepBound, clock: Clock) -> None:
        self.sweeps, self.bound, self.clock, self.equation = sweeps, bound, clock, sweeps.equation
        self.found: dict[str, str] = {}
        self._intervals: object = None
        self._next_fault_check = self._next_zigzag = 0
        self._dt = self.equation.case.time.dt or 0.0
        self._step_kind = f"step {self._dt}"
        self._zigzag: Zigzag | None = None
        self._stable_step = math.inf
        self._sizes: list[Interval] = []

    @property
    def is_watching(self) -> bool:
        """Whether `after_step` must be called."""
        return self._stable_step < self._dt and self._step_kind not in self.found

    @property
    def needs_next_state(self) -> bool:
        return self._zigzag is not None and self.is_watching

    def inspect(self, trial: Trial, buffer: int) -> None:
        """Collective. `buffer` holds the present state."""
        found, now = trial.assessment, f"at t = {self.clock.time:.6g}"
        is_complete = trial.measured.detail is Detail.ALL
        is_too_long = found.monotone * self._dt > self.equation.integrator.longest_step * (1 + 1e-6)
        if self._dt and self._step_kind not in self.found and (is_complete or is_too_long):
            self._check_fixed_step(trial, buffer, is_too_long)
        if not is_complete:
            return
        is_too_low = any(given < least * (1 - 1e-6) for given, least in zip(found.viscosity, found.least_viscosity))
        if is_too_low and "viscosity" not in self.found:
            count = len(self.equation.scheme.viscosity or ())
            enough = [rounded(least, math.ceil) for least in found.least_viscosity]
            self.found["viscosity"] = (
                f"scheme.viscosity = {_listed(found.viscosity[:count])} is too low for a monotone flux {now}; "
                f"{_listed(enough[:count])} would do for this state"
            )
        if trial.measured.intervals != self._intervals or self.clock.step >= self._next_fault_check:
            self._next_fault_check = self.clock.step + STEPS_BETWEEN_FAULT_CHECKS
            self._intervals = trial.measured.intervals
            self.found = dict(self.bound.faults(trial.measured, found.viscosity)) | self.found

    def _check_fixed_step(self, trial: Trial, buffer: int, is_sure: bool) -> None:
        found, integrator = trial.assessment, self.equation.integrator
        length = 1 / integrator.longest_step / (1 + 1e-6)
        rate = found.waves[integrator is not EULER] * length
        self._stable_step, self._sizes = 1 / rate if 0 < rate < math.inf else math.inf, trial.after
        if self._stable_step >= self._dt:
            self._zigzag = None
        elif is_sure or (not self.clock.step and found.waves.heun * length * self._dt > 1):
            self._report_step(locate(self.sweeps, found.culprit, buffer))
        elif self.clock.step >= self._next_zigzag:
            # The bound for waves takes the worst coefficients of all places together, so wait for a symptom.
            self._zigzag, self._next_zigzag = Zigzag(self.sweeps, buffer), self.clock.step + STEPS_BETWEEN_ZIGZAGS

    def after_step(self, buffer: int) -> None:
        """Collective. The last steps of a run are always looked at."""
        if self._zigzag is None:
            if self.clock.time + 3 * self._dt > self.equation.case.time.end:
                self._zigzag = Zigzag(self.sweeps, buffer)
        elif self._zigzag.add(buffer):
            if place := self._zigzag.find(self._sizes):
                self._report_step(place)
            self._zigzag = None

    def _report_step(self, place: str | None) -> None:
        self.found[self._step_kind] = (
            f"time.dt = {self._dt:.4g} is above the stable step at t = {self.clock.time:.6g}"
            f"{f', {place}' if place else ''}; {rounded(self._stable_step, math.floor):g} would do for this state, "
            "or set time.cfl"
        )

    def note_overflow(self) -> None:
        self.found.setdefault(
            "overflow",
            f"at t = {self.clock.time:.6g} a step packs the density a tenth past contact.packed before the pressure "
            "can stop it; shorten time.dt, or leave it out",
        )

    def note_unresolved_time_data(self) -> None:
        self.found["time data"] = (
            "a formula of t changes too often for the automatic step to follow it; set a time.dt that does"
        )


def _listed(values: Sequence[float]) -> str:
    text = ", ".join(f"{value:.4g}" for value in values)
    return f"[{text}]" if len(values) > 1 else text
