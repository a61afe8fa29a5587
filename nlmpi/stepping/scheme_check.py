"""Warnings that the scheme does not suit the state, from the rates that a step has measured on all ranks."""

import math
from collections.abc import Sequence

from nlmpi.errors import rounded
from nlmpi.schemes.measures import Detail
from nlmpi.schemes.stability import Assessment
from nlmpi.stepping.attempt import Attempt
from nlmpi.stepping.discretisation import Discretisation

STEPS_BETWEEN_FAULT_CHECKS = 128


class SchemeCheck:
    """Looks for a viscosity that is too low, and for the faults that the terms know of."""

    def __init__(self, scheme: Discretisation) -> None:
        self._bound = scheme.bound
        self._run = scheme.run
        self._intervals_checked: object = None
        self._next_fault_check = 0

    def inspect(self, attempt: Attempt) -> None:
        measured, clock = attempt.measured, self._run.clock
        if measured.detail is not Detail.ALL:
            return
        self._check_viscosity(attempt.assessment)
        if measured.intervals != self._intervals_checked or clock.step >= self._next_fault_check:
            self._intervals_checked = measured.intervals
            self._next_fault_check = clock.step + STEPS_BETWEEN_FAULT_CHECKS
            for kind, message in dict(self._bound.faults(measured, attempt.assessment.viscosity)).items():
                self._run.notices.warn_once(kind, message)

    def _check_viscosity(self, found: Assessment) -> None:
        is_too_low = any(given < least * (1 - 1e-6) for given, least in zip(found.viscosity, found.least_viscosity))
        if is_too_low and not self._run.notices.has_warned("viscosity"):
            count = len(self._run.case.scheme.viscosity or ())
            enough = [rounded(least, math.ceil) for least in found.least_viscosity]
            self._run.notices.warn_once(
                "viscosity",
                f"scheme.viscosity = {_listed(found.viscosity[:count])} is too low for a monotone flux at "
                f"t = {self._run.clock.time:.6g}; {_listed(enough[:count])} would do for this state",
            )


def _listed(values: Sequence[float]) -> str:
    text = ", ".join(f"{value:.4g}" for value in values)
    return f"[{text}]" if len(values) > 1 else text
