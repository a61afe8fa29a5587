"""The warning that a fixed step breaks the CFL condition, with the place and the step that would do."""

import math

from nlmpi.case.spec import Interval
from nlmpi.errors import rounded
from nlmpi.numerics.integrators import EULER
from nlmpi.schemes.measures import Detail
from nlmpi.stepping.attempt import Attempt
from nlmpi.stepping.discretisation import Discretisation
from nlmpi.stepping.locating import locate
from nlmpi.stepping.zigzag import Zigzag

STEPS_BETWEEN_ZIGZAGS = 32
# A step that is the stable one but for round-off passes.
ALLOWANCE = 1 + 1e-6


class CflCheck:
    """Warns at once about a step that is too long for transport and sources on their own.

    The bound for small waves takes the worst coefficients of all places together. So a step that breaks only that
    bound is suspect, and is reported once cells are seen to zigzag. All methods are collective.
    """

    def __init__(self, scheme: Discretisation, dt: float) -> None:
        self._scheme = scheme
        self._run = scheme.run
        self._dt = dt
        self._integrator = scheme.sweeper.equation.integrator
        # A run that is resumed with another step may be warned again.
        self._kind = f"step {dt}"
        self._stable_step = math.inf
        self._sizes: list[Interval] = []
        self._zigzag: Zigzag | None = None
        self._next_zigzag = 0

    @property
    def _is_suspect(self) -> bool:
        return self._stable_step < self._dt and not self._run.notices.has_warned(self._kind)

    @property
    def needs_next_state(self) -> bool:
        """Whether the next step must be a single one, because it is collecting states in a row."""
        return self._zigzag is not None and self._is_suspect

    def headroom(self, attempt: Attempt) -> float:
        """By what share the speeds of a step could rise before they give a warning. It is negative if they do."""
        cfl_number = attempt.assessment.monotone * self._dt / self._integrator.longest_step
        return ALLOWANCE / cfl_number - 1 if cfl_number and not self._run.notices.has_warned(self._kind) else math.inf

    def inspect(self, attempt: Attempt) -> None:
        """Take in the rates that a step has measured."""
        found, clock, longest = attempt.assessment, self._run.clock, self._integrator.longest_step
        is_unstable = found.monotone * self._dt > longest * ALLOWANCE
        if self._run.notices.has_warned(self._kind) or not (is_unstable or attempt.measured.detail is Detail.ALL):
            return
        per_euler_step = 1 / longest / ALLOWANCE
        rate = (found.waves.euler if self._integrator is EULER else found.waves.heun) * per_euler_step
        if self._run.case.time.is_flexible:
            # The bound for small waves is far too strict in the slivers of a real plan. A model has its own.
            rate = found.monotone * per_euler_step
        self._stable_step = 1 / rate if 0 < rate < math.inf else math.inf
        self._sizes = attempt.after
        is_hopeless_from_the_start = clock.step == 0 and found.waves.heun * per_euler_step * self._dt > 1
        if self._stable_step >= self._dt:
            self._zigzag = None
        elif is_unstable or is_hopeless_from_the_start:
            self._warn(locate(self._scheme, found.culprit))
        elif clock.step >= self._next_zigzag:
            self._zigzag = Zigzag(self._scheme.sweeper)
            self._next_zigzag = clock.step + STEPS_BETWEEN_ZIGZAGS

    def after_step(self) -> None:
        """Look for zigzags, if the step is suspect. The last steps of a run are always looked at."""
        if not self._is_suspect:
            return
        if self._zigzag is None:
            if self._run.clock.time + 3 * self._dt > self._run.case.time.end:
                self._zigzag = Zigzag(self._scheme.sweeper)
        elif self._zigzag.add_state():
            if place := self._zigzag.find(self._sizes):
                self._warn(place)
            self._zigzag = None

    def _warn(self, place: str | None) -> None:
        where = f", {place}" if place else ""
        self._run.notices.warn_once(
            self._kind,
            f"time.dt = {self._dt:.4g} is above the stable step at t = {self._run.clock.time:.6g}{where}; "
            f"{rounded(self._stable_step, math.floor):g} would do for this state, or set time.cfl",
        )
