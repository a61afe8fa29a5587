"""`nlmpi converge` and `nlmpi compare`."""

import argparse
import math
import re
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

from nlmpi.case.grid import AXES
from nlmpi.case.spec import Case
from nlmpi.case.table import blame, checked_formula
from nlmpi.cli.case_file import CaseFile
from nlmpi.cli.running import STOPPED_EARLY, run_into
from nlmpi.errors import CaseError, quote, suggest
from nlmpi.formula.expr import Expr
from nlmpi.output.atomic import write_text
from nlmpi.output.distances import Distance, between, combined, from_formula, last_snapshot
from nlmpi.output.folder import Folder
from nlmpi.parallel.team import Team
from nlmpi.planning.budget import check_least_memory
from nlmpi.report.console import table
from nlmpi.report.streams import say, warn


def compare(team: Team, arguments: argparse.Namespace) -> int:
    def report() -> None:
        a, b = map(last_snapshot, arguments.runs)
        distances = between(a, b)
        if not math.isclose(a.header.time, b.header.time):
            warn(f"the snapshots are at t = {a.header.time:g} and t = {b.header.time:g}")
        rows = [[name, *(f"{value:.6e}" for value in distance)] for name, distance in distances.items()]
        say(table([["density", "L1", "L2", "max"], *rows]))

    team.share(report)
    return 0


def converge(team: Team, arguments: argparse.Namespace) -> int:
    if arguments.levels < 2:
        raise CaseError("--levels: a study needs at least 2 grids")
    source = CaseFile(team, arguments)
    coarsest = source.case()
    levels = [_refined(source, coarsest, 2**level) for level in range(arguments.levels)]
    exact = [_exact_formulas(case, arguments.exact) for case in levels] if arguments.exact else None
    check_least_memory(team, levels[-1])
    study = arguments.output or Path(f"{coarsest.name}-convergence")
    folders = [study / f"level-{level}" for level in range(len(levels))]
    for folder in folders:
        team.share(partial(Folder(folder).check_usable, arguments.resume or arguments.overwrite))
    for case, folder in zip(levels, folders):
        if run_into(team, case, folder, arguments)["status"] == "stopped":
            return STOPPED_EARLY

    def report() -> None:
        finals = list(map(last_snapshot, folders))
        if exact:
            errors = [combined([from_formula(s, *pair) for pair in f.items()]) for s, f in zip(finals, exact)]
        else:
            finer = finals[1:] if arguments.against == "next" else finals[-1:] * (len(finals) - 1)
            errors = [combined(list(between(*pair).values())) for pair in zip(finals, finer)]
        _report(levels, errors, study)

    team.share(report)
    return 0


def _refined(source: CaseFile, coarsest: Case, factor: int) -> Case:
    """The same domain in finer cells. A fixed step that does not follow the spacing is cut with it."""
    grid = coarsest.grid
    settings: dict[str, Any] = {f"grid.{AXES[axis]}": [grid.low[axis], grid.high[axis]] for axis in grid.axes}
    if "spacing" in coarsest.resolved["grid"]:
        settings["grid.spacing"] = grid.spacing[0] / factor
    else:
        settings["grid.cells"] = [cells * factor for cells in grid.shape[::-1]]
    case = source.case(settings)
    if factor > 1 and case.time.dt and case.time.dt == coarsest.time.dt:
        return source.case(settings | {"time.dt": case.time.dt / factor})
    return case


def _exact_formulas(case: Case, texts: list[str]) -> dict[str, Expr]:
    """The formulas of --exact, by density."""
    formulas, names = {}, case.own_names
    for text in texts:
        named = re.match(r"\s*(\w+)\s*=(?!=)(.*)", text, re.S)
        with blame("--exact"):
            if not named and len(names) > 1:
                raise CaseError(f"say which density is meant, as in {names[0]}=FORMULA")
            name, formula = named.groups() if named else (names[0], text)
            if name not in names:
                raise CaseError(f"there is no density {quote(name)}; {suggest(name, names)}")
            formulas[name] = checked_formula(formula, case.scope, ["t", *AXES[: case.grid.dimensions]])
    return formulas


def _report(levels: list[Case], errors: list[Distance], study: Path) -> None:
    """Print, save and draw a study's errors and orders."""
    from nlmpi.report.orders import draw_orders

    spacings = [case.grid.spacing[0] for case in levels[: len(errors)]]
    orders = [None] + [math.log2(a.l1 / b.l1) if a.l1 and b.l1 else None for a, b in pairwise(errors)]
    header, rows = ["spacing", "l1", "order", "l2", "max"], []
    for spacing, error, order in zip(spacings, errors, orders):
        rows.append([spacing, error.l1, order, error.l2, error.max])
    lines = [header, *(["" if value is None else repr(value) for value in row] for row in rows)]
    write_text(study / "convergence.csv", "".join(",".join(line) + "\n" for line in lines))
    draw_orders(levels[0], spacings, errors, study / "convergence.png")
    say(table([header, *(["" if value is None else f"{value:.5g}" for value in row] for row in rows)]))
    say(f"wrote {study / 'convergence.csv'} and {study / 'convergence.png'}")
