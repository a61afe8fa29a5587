"""Which of the three steppers a run gets."""

from collections.abc import Collection, Sequence

from nlmpi.planning.combinations import FastPath
from nlmpi.stepping.automatic import AutomaticStepper
from nlmpi.stepping.discretisation import Discretisation
from nlmpi.stepping.extremes import Extremes
from nlmpi.stepping.fixed import FixedStepper
from nlmpi.stepping.hooks import StageHook
from nlmpi.stepping.local import LocalStepper
from nlmpi.stepping.stepper import Stepper
from nlmpi.stepping.viscosity import LeastViscosity


def make_stepper(
    scheme: Discretisation, hooks: Sequence[StageHook], extremes: Extremes, off: Collection[FastPath]
) -> Stepper:
    """Collective: the stepper for a case, with the fast paths that are not `off`."""
    equation = scheme.sweeper.equation
    hooks = [*hooks, extremes]
    if equation.needs_wave_speeds:
        hooks.insert(0, LeastViscosity(scheme))
    if equation.case.time.dt:
        return FixedStepper(scheme, hooks, off)
    if FastPath.LOCAL_STEPS in off:
        return AutomaticStepper(scheme, hooks, off)
    return LocalStepper(scheme, hooks, off)
