"""What does not combine with a coupled system, with Rusanov's flux, or with a flux that is a formula."""

from collections.abc import Callable
from typing import NamedTuple

from nlmpi.case.coupling import is_coupled, pressure
from nlmpi.case.spec import Case
from nlmpi.errors import CaseError
from nlmpi.formula.expr import ZERO


class FluxRefusal(NamedTuple):
    """A case to which this `applies` is refused with the `message`."""

    applies: Callable[[Case], object]
    message: str


def is_a_system(case: Case) -> bool:
    """Whether its fluxes are taken of all densities together."""
    return case.scheme.numerical_flux.follows_waves or is_coupled(case.densities)


def _pressure_meets_a_wall(case: Case) -> bool:
    has_inner_walls = bool(case.walls or case.floor or case.barriers)
    axes = {side // 2 for side, boundary in enumerate(case.boundaries) if has_inner_walls or boundary.kind == "wall"}
    pressures = (pressure(density, case.densities, case.terms, axis) for density in case.densities for axis in axes)
    unknowns = {*case.density_names, *(term.name for term in case.terms)}
    return any(formula.names & unknowns for formula in pressures)


FLUX_REFUSALS = [
    FluxRefusal(
        lambda case: case.contact and (is_a_system(case) or case.scheme.flux_formula is not None),
        "contact: needs an upwind scheme.flux such as godunov, and no density in a velocity",
    ),
    FluxRefusal(
        lambda case: is_coupled(case.densities) and not case.scheme.numerical_flux.takes_systems,
        "scheme.flux: this flux is for one density at a time, but here a velocity uses a density, or a mobility or "
        'a flux uses another one; use "rusanov", which is then the default, or "lax-friedrichs"',
    ),
    FluxRefusal(
        lambda case: (
            is_a_system(case) and any(entry.held is not ZERO for one in case.densities for entry in one.transport)
        ),
        "transport.held: the rusanov flux, or any for a coupled system, would spread what is to stay put",
    ),
    FluxRefusal(
        lambda case: is_a_system(case) and _pressure_meets_a_wall(case),
        "boundary: a wall passes no flux, so it cannot bear a pressure, which is a `flux` that is not 0 where its own "
        'density is. Give the sides as "periodic", "outflow", a value or a flux ("wall" is the default), and leave '
        "out solids and barriers",
    ),
]


def check_flux_combinations(case: Case) -> Case:
    """The case, unless a row of the table refuses it."""
    for refusal in FLUX_REFUSALS:
        if refusal.applies(case):
            raise CaseError(refusal.message)
    return case
