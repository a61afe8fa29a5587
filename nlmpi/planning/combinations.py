"""The one table of what combines: what rules out each fast path of the solver, what is refused, and why."""

import enum
from collections.abc import Callable, Sequence
from typing import NamedTuple

from nlmpi.case.coupling import is_a_system, is_coupled, pressure_meets_a_wall
from nlmpi.case.spec import Case
from nlmpi.convolution.method import Method
from nlmpi.errors import CaseError
from nlmpi.formula.expr import ZERO
from nlmpi.formula.variables import variables_in
from nlmpi.schemes.equation import Equation

# On a larger grid Python's share is too small for bursts to pay, and empty space is worth passing over.
MOST_BURST_CELLS = 20_000


class FastPath(enum.Enum):
    """A way to take less time, which some runs cannot use."""

    # A fixed step measures its CFL number only now and then.
    UNCHECKED_STEPS = "unchecked steps"
    # Many steps run in one call of machine code.
    BURSTS = "bursts"
    # Only the stiff cells take short steps.
    LOCAL_STEPS = "local steps"
    # The convolution passes over blocks that hold no mass.
    SKIPPING = "skipping empty space"
    # The tiles are cut anew as the mass moves.
    LOAD_BALANCING = "load balancing"


class Circumstances(NamedTuple):
    """What is known of a run. While it is being planned that is less, and the defaults rule nothing out."""

    equation: Equation
    tiles: int
    methods: Sequence[Method] = ()
    # Whether the round-off of a transform must be cut off, because a source could make it grow.
    has_noisy_sums: bool = False
    # For each stage hook, the fast paths that it supports.
    hooks: Sequence[frozenset[FastPath]] = ()
    has_callback: bool = False


class Obstacle(NamedTuple):
    """A row of the table: if it `applies`, the `paths` are off for that `reason`."""

    paths: set[FastPath]
    applies: Callable[[Circumstances], object]
    reason: str


UNCHECKED, BURSTS, LOCAL, SKIPPING, BALANCING = FastPath

OBSTACLES = [
    Obstacle(
        {UNCHECKED},
        lambda run: not run.equation.case.time.dt,
        "the automatic step measures its CFL number in every step",
    ),
    Obstacle({LOCAL}, lambda run: run.equation.case.time.dt, "time.dt fixes one step for all cells"),
    Obstacle(
        {UNCHECKED, BURSTS, LOCAL},
        lambda run: run.equation.needs_wave_speeds,
        "without scheme.viscosity, each stage needs the highest wave speed of the whole grid",
    ),
    Obstacle(
        {UNCHECKED},
        lambda run: run.equation.depends_on_time,
        "a formula depends on t, so the CFL number can change at once",
    ),
    Obstacle(
        {UNCHECKED},
        lambda run: run.has_noisy_sums or run.equation.reads_sizes_of_sums,
        "a formula is guarded against round-off in a nonlocal term, whose present size each step must know",
    ),
    Obstacle(
        {BURSTS, LOCAL},
        lambda run: run.equation.case.contact,
        "each stage solves for the contact pressure, which ties all cells together",
    ),
    Obstacle(
        {BURSTS, LOCAL},
        lambda run: run.equation.case.variables,
        "each stage works out the variables, which tie all cells together",
    ),
    Obstacle(
        {BURSTS, LOCAL},
        lambda run: any(term.delay for term in run.equation.case.terms),
        "a delay needs a record of the whole grid at one time",
    ),
    Obstacle(
        {LOCAL},
        lambda run: any(term.keeps_array for term in run.equation.case.terms),
        "a term that sums another needs that on the whole grid first",
    ),
    Obstacle({LOCAL}, lambda run: run.equation.case.links, "a link joins cells that might step apart"),
    Obstacle(
        {BURSTS},
        lambda run: not all(link.is_constant for link in run.equation.case.links),
        "each stage works out which links are closed, and their flows",
    ),
    Obstacle(
        {BURSTS},
        lambda run: any(gauge.total is not None for gauge in run.equation.case.gauges),
        "a gauge's total is added up in Python",
    ),
    Obstacle({BURSTS}, lambda run: run.tiles > 1, "the tiles exchange halos in each stage"),
    Obstacle(
        {BURSTS},
        lambda run: run.equation.grid.box.size > MOST_BURST_CELLS,
        f"on more than {MOST_BURST_CELLS} cells they gain nothing",
    ),
    Obstacle(
        {LOCAL},
        lambda run: run.equation.scheme.order > 2,
        "the border between long and short steps would cost the scheme its order",
    ),
    Obstacle({LOCAL}, lambda run: len(run.equation.directions) > 1, "scheme.splitting sweeps the axes in turn"),
    Obstacle(
        {BURSTS},
        lambda run: any(BURSTS not in supported for supported in run.hooks),
        "a stage hook runs Python in each stage",
    ),
    Obstacle(
        {LOCAL},
        lambda run: any(LOCAL not in supported for supported in run.hooks),
        "a stage hook needs all cells to step together",
    ),
    Obstacle({BALANCING}, lambda run: run.tiles == 1, "there is only one tile"),
    Obstacle(
        {SKIPPING, BALANCING},
        lambda run: not all(method.skips_empty_space for method in run.methods),
        "a transform of the whole grid costs the same wherever the mass is",
    ),
    Obstacle({BALANCING}, lambda run: run.equation.case.solver.tiles, "solver.tiles fixes the tiles"),
    Obstacle({BALANCING}, lambda run: run.has_callback, "a callback may expect to see the same tile each time"),
]


class Refusal(NamedTuple):
    """A row of the table for features that do not combine at all."""

    applies: Callable[[Case], object]
    reason: str


REFUSALS = [
    Refusal(
        lambda case: case.contact and (is_a_system(case) or case.scheme.flux_formula is not None),
        "contact: needs an upwind scheme.flux such as godunov, and no density in a velocity",
    ),
    Refusal(
        lambda case: (
            any(entry.speed_limits for one in case.densities for entry in one.transport)
            and (
                is_a_system(case)
                or case.contact
                or case.scheme.flux_formula is not None
                or case.scheme.numerical_flux.at_centres
            )
        ),
        "transport.speed_limits: does not combine with a coupled system, contact, a flux that is a formula, or "
        '"lax-friedrichs-cell"',
    ),
    Refusal(
        lambda case: is_coupled(case.densities) and not case.scheme.numerical_flux.takes_systems,
        "scheme.flux: this flux is for one density at a time, but here a velocity uses a density, or a mobility or "
        'a flux uses another one; use "rusanov", which is then the default, or "lax-friedrichs"',
    ),
    Refusal(
        lambda case: (
            is_a_system(case) and any(entry.held is not ZERO for one in case.densities for entry in one.transport)
        ),
        "transport.held: the rusanov flux, or any for a coupled system, would spread what is to stay put",
    ),
    Refusal(
        lambda case: is_a_system(case) and pressure_meets_a_wall(case),
        "boundary: a wall passes no flux, so it cannot bear a pressure, which is a `flux` that is not 0 where its own "
        'density is. Give the sides as "periodic", "outflow", a value or a flux ("wall" is the default), and leave '
        "out solids and barriers",
    ),
    Refusal(
        lambda case: (
            any(term.delay for term in case.terms)
            and variables_in(*(value for side in case.boundaries for value in side.values))
        ),
        "a delay does not combine with a side whose value uses a variable, since the run keeps no past of that side; "
        "give the side a flux instead",
    ),
]


def check_combinations(case: Case) -> None:
    """Refuse a case whose features do not combine."""
    for refusal in REFUSALS:
        if refusal.applies(case):
            raise CaseError(refusal.reason)


def ruled_out(run: Circumstances) -> dict[FastPath, str]:
    """The fast paths that are off, each with the first reason that applies."""
    obstacles = [obstacle for obstacle in OBSTACLES if obstacle.applies(run)]
    reasons = {path: [obstacle.reason for obstacle in obstacles if path in obstacle.paths] for path in FastPath}
    return {path: found[0] for path, found in reasons.items() if found}


def allows(run: Circumstances, path: FastPath) -> bool:
    return path not in ruled_out(run)
