"""Saying why an automatic step has become so short that the run will hardly end."""

from nlmpi import limits
from nlmpi.errors import RunError
from nlmpi.schemes.measures import Detail
from nlmpi.stepping.attempt import Attempt
from nlmpi.stepping.control import StepControl
from nlmpi.stepping.discretisation import Discretisation
from nlmpi.stepping.locating import locate

# The pace is the mean step over so many, since a few short ones are usual.
STEPS_A_LOOK = 1024
# The step has collapsed if it is this many times shorter than it once was, with the first number of steps to go.
# With the second number to go, it has never been long enough.
LEAST_FALL = 100
MANY_STEPS = 10**6
HOPELESS_STEPS = 10**8


class CollapseCheck:
    """Warns once when the step has collapsed, and ends a run that could never finish. It is collective."""

    def __init__(self, scheme: Discretisation, first: Attempt) -> None:
        """`first` has measured the present state."""
        self._scheme = scheme
        self._run = scheme.run
        self._last_look = self._run.clock.step, self._run.clock.time
        self._longest = 0.0
        # The last step that measured the feedback too.
        self._latest = first

    def after_step(self, attempt: Attempt, control: StepControl) -> None:
        clock = self._run.clock
        if attempt.measured.detail is Detail.ALL:
            self._latest = attempt
        self._longest = max(self._longest, attempt.dt)
        step, time = self._last_look
        if clock.step // STEPS_A_LOOK == step // STEPS_A_LOOK:
            return
        pace = max((clock.time - time) / (clock.step - step), attempt.dt)
        self._last_look = clock.step, clock.time
        steps_left = (self._run.case.time.end - clock.time) / pace
        has_fallen = self._longest > LEAST_FALL * pace
        is_alarming = steps_left > (MANY_STEPS if has_fallen else HOPELESS_STEPS)
        if is_alarming and not self._run.notices.has_warned("collapse"):
            change = f"has fallen from {self._longest:.3g} to" if has_fallen else "is only"
            self._run.notices.warn_once(
                "collapse",
                f"at t = {clock.time:.6g} the step {change} {pace:.3g}, so time.end is {steps_left:.1e} steps away: "
                f"{self._cause(self._latest, control)}",
            )

    def refuse_if_endless(self, control: StepControl, time: float, dt: float) -> None:
        """A failure that has been found, such as a NaN, says more about the cause, so a ringing alarm goes first."""
        if max(control.limits) * limits.STEPS >= self._run.case.time.end - time or self._run.alarms.ringing:
            return
        raise RunError(
            f"at t = {time:.6g} the stable step is {dt:.3g}, so time.end is more than the limit of "
            f"{limits.STEPS:.0e} steps away; a velocity or a density has grown out of bounds: "
            f"{self._stability_cause(self._latest)}"
        )

    def _cause(self, attempt: Attempt, control: StepControl) -> str:
        """Which limit holds the step down, and where."""
        cfl_number = (
            attempt.dt * min(attempt.assessment.rate) / control.rules.integrator.longest_step / control.rules.cfl
        )
        if cfl_number < 0.1:
            return "accuracy limits it, since a source, a wave or a formula of t changes that fast"
        return self._stability_cause(attempt)

    def _stability_cause(self, attempt: Attempt) -> str:
        found = attempt.assessment
        if not found.fastest:
            return "a formula may be undefined for the present state"
        k, term = found.fastest
        name = self._run.case.density_names[k]
        low, high = attempt.after[k]
        span = f"{name} has been from {low + 0:.3g} to {high:.3g}"
        if min(found.rate) > 2 * found.monotone:
            return f"the feedback of {name} on its own velocity limits it, and {span}; the solution may be blowing up"
        place = locate(self._scheme, found.culprit)
        where = f" at {place}" if place else ""
        return f"the {term} of {name} limits it{where}, and {span}; look for a blow-up, or a formula with a pole"
