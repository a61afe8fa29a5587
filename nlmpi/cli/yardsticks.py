"""What `nlmpi converge` compares each grid with: the next, the finest, another run, or a formula."""

import argparse
import math
import re
from collections.abc import Sequence
from pathlib import Path

from nlmpi.case.grid import AXES
from nlmpi.case.spec import Case
from nlmpi.case.table import blame, checked_formula
from nlmpi.errors import CaseError, quote, suggest
from nlmpi.formula.expr import Expr
from nlmpi.output.distances import (
    Distance,
    between,
    combined,
    common_time,
    from_formula,
    last_snapshot,
    latest_in_common,
)
from nlmpi.output.results import Snapshot
from nlmpi.report.streams import say, warn


class Yardstick:
    """Measures errors as `--against` and `--exact` ask. It reads files, and so is for the root rank."""

    def __init__(self, arguments: argparse.Namespace) -> None:
        self._formulas: list[str] = arguments.exact or []
        self._against = arguments.against.lower()
        self._other_run = Path(arguments.against)
        self.reference: Snapshot | None = None
        if self._against not in ("next", "finest"):
            with blame("--against takes next, finest or a run"):
                self.reference = last_snapshot(self._other_run)
            if self._formulas:
                raise CaseError("give either --exact or a run for --against, not both")

    def check(self, case: Case, folder: Path) -> None:
        """Refuse a grid that could not be compared, before it is run."""
        _exact_formulas(case, self._formulas)
        if not (reference := self.reference):
            return
        grid, theirs = case.grid, reference.grid
        with blame(f"--against {reference.path}"):
            if folder.resolve() in reference.path.resolve().parents:
                raise CaseError("this study would replace it; choose another folder with -o")
            gaps = (abs(a - b) for a, b in zip((*grid.low, *grid.high), (*theirs.low, *theirs.high)))
            if grid.dimensions != theirs.dimensions or max(gaps) > 1e-6 * min(grid.spacing):
                raise CaseError(f"it covers {reference.bounds}, which is not the case's domain")
            if any(many % few for many, few in zip(theirs.cells, grid.cells)):
                raise CaseError(f"its {theirs.shape[::-1]} cells are no multiple of a level's {grid.shape[::-1]}")
            if case.time.until is None and not math.isclose(reference.header.time, case.time.end):
                raise CaseError(f"it is at t = {reference.header.time:g}, but time.end is {case.time.end:g}")
            if not set(reference.densities) & set(case.own_names):
                raise CaseError(f"it has {', '.join(reference.densities)}, and none of the case's densities")

    def errors(self, cases: Sequence[Case], folders: Sequence[Path], name: str) -> tuple[list[Distance], float | None]:
        """The error of each finished grid of the variant with this name, and their time if that is the same for all."""
        snapshots = _at_one_time([*folders, self._other_run] if self.reference else folders, name)
        errors = self._distances(cases, snapshots)
        if self._formulas and not all(math.isfinite(error.l1) for error in errors):
            warn("--exact: the formula is not finite in some cells, so neither are the errors")
        return errors, common_time(snapshots)

    def _distances(self, cases: Sequence[Case], snapshots: list[Snapshot]) -> list[Distance]:
        """Over all densities. The finest grid has none, if it is what the others meet. A reference comes last."""
        finals = snapshots[: len(cases)]
        if self._formulas:
            exact = (_exact_formulas(case, self._formulas).items() for case in cases)
            return [combined([from_formula(final, *pair) for pair in pairs]) for final, pairs in zip(finals, exact)]
        if self.reference:
            finer = snapshots[-1:] * len(finals)
        else:
            finer = finals[1:] if self._against == "next" else finals[-1:] * (len(finals) - 1)
        return [combined(list(between(*pair).values())) for pair in zip(finals, finer)]


def _at_one_time(runs: Sequence[Path], variant: str) -> list[Snapshot]:
    """The runs' last snapshots; or if `time.until` has ended them at different times, the latest that all have."""
    finals = list(map(last_snapshot, runs))
    if common_time(finals) is not None:
        return finals
    times = [one.header.time for one in finals]
    cause = f"time.until ends the runs between t = {min(times):g} and {max(times):g}"
    cause = f"{variant}: {cause}" if variant else cause
    if common := latest_in_common(runs):
        say(f"{cause}, so the densities are compared at t = {common[0].header.time:g}")
        return common
    warn(
        f"{cause}, so the table of errors takes the densities at different times, and its orders mean little; "
        "set output.every, and it takes the last snapshot that all have"
    )
    return finals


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
