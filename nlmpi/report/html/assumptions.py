"""What a run assumes: a crowd's or a belt's model, or else the equation as read; then the grid and the time."""

from typing import Any

from nlmpi.case.grid import AXES
from nlmpi.case.spec import Boundary, Case
from nlmpi.report.html.belt_assumptions import belt_assumptions, is_belt
from nlmpi.report.html.content import Assumptions, Fact, formula_text, shortened, with_schedule_names, with_unit
from nlmpi.report.html.crowd_assumptions import crowd_assumptions, is_crowd
from nlmpi.report.html.speed_law import law_fact
from nlmpi.schemes.equation import Equation

SIDES = "left", "right", "bottom", "top"


def has_model(case: Case) -> bool:
    return is_crowd(case) or is_belt(case)


def equations_of(case: Case) -> list[str]:
    """The equations, nonlocal terms and variables as `nlmpi check` prints them, with the parameters filled in."""
    return [shortened(with_schedule_names(case, line)) for line in Equation(case).as_text()]


def assumptions_of(case: Case, summary: dict[str, Any]) -> Assumptions:
    if has_model(case):
        found = crowd_assumptions(case, summary) if is_crowd(case) else belt_assumptions(case, summary)
    else:
        found = Assumptions(_general_facts(case), equations_of(case))
    found.facts += [*case.notes.items(), ("Grid", _grid(case)), ("Time", _time(case))]
    return found


def scheme_fact(case: Case) -> Fact:
    scheme, time = case.scheme, case.time
    flux = f"The flux {scheme.flux}" if scheme.flux_formula is None else f"The flux {formula_text(scheme.flux_formula)}"
    limiter = f" with the {scheme.limiter} limiter" if scheme.order == 2 else ""
    splitting = ", with dimensional splitting" if scheme.splitting and case.grid.dimensions > 1 else ""
    step = f"fixed at {time.dt:.4g}" if time.dt else f"automatic, at a CFL number of {time.cfl:g}"
    return "Scheme", f"{flux}, at order {scheme.order}{limiter}{splitting}. The time step is {step}."


def _general_facts(case: Case) -> list[Fact]:
    facts = [law_fact(case, case.rating)] if case.rating else []
    facts += [(f"Initial {one.name}", _initial(case, one.name)) for one in case.densities if not one.queue]
    sides: dict[str, list[str]] = {}
    for side, boundary in zip(SIDES[: 2 * case.grid.dimensions], case.boundaries):
        sides.setdefault(_condition(case, boundary), []).append(side)
    facts.append(("Boundaries", "; ".join(f"{', '.join(names)}: {text}" for text, names in sides.items())))
    return [*facts, scheme_fact(case)]


def _initial(case: Case, density: str) -> str:
    if isinstance(written := case.resolved["density"][density]["initial"], dict):
        return f"from the file {written.get('file')}"
    return formula_text(next(one.initial for one in case.densities if one.name == density))


def _condition(case: Case, boundary: Boundary) -> str:
    formulas = zip(case.own_names, boundary.fluxes if boundary.kind == "flux" else boundary.values)
    given = ", ".join(f"{name} = {with_schedule_names(case, formula_text(formula))}" for name, formula in formulas)
    return {"value": f"given {given}", "flux": f"given flux of {given}"}.get(boundary.kind, boundary.kind)


def _grid(case: Case) -> str:
    grid = case.grid
    size = with_unit(" \u00d7 ".join(f"{grid.spacing[axis]:.4g}" for axis in grid.axes), case, "length")
    cut = " Cells are cut at the walls." if case.cut_cells else ""
    if grid.storeys:
        stairs = sum(one.is_stair for one in grid.storeys)
        floors = len(grid.storeys) - stairs
        return f"Cells of {size}, on {floors} storey{'s' * (floors != 1)} and {stairs} stair{'s' * (stairs != 1)}.{cut}"
    cells = " \u00d7 ".join(str(grid.cells[axis]) for axis in grid.axes)
    domain = " and ".join(f"{AXES[axis]} from {grid.low[axis]:.10g} to {grid.high[axis]:.10g}" for axis in grid.axes)
    return f"{cells} cells of {size}, for {domain}.{cut}"


def _time(case: Case) -> str:
    until = "" if case.time.until is None else f", or until {case.resolved['time']['until']}"
    return f"From 0 to {with_unit(f'{case.time.end:g}', case, 'time')}{until}."
