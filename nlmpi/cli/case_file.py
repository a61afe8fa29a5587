"""The case that a command names. One rank reads the files, so that all see the same text."""

import argparse
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from nlmpi.case.overrides import may_name_files, parse_setting
from nlmpi.case.spec import Case
from nlmpi.errors import CaseError
from nlmpi.loading import CaseSource, build_case, overridden, read_source
from nlmpi.output.folder import Folder
from nlmpi.parallel.team import Team
from nlmpi.report.streams import say


class CaseFile:
    """The case on the command line, with its `--set` options. Making one is collective, and so is `case`."""

    def __init__(self, team: Team, arguments: argparse.Namespace) -> None:
        self.team = team
        self.settings = dict(map(parse_setting, arguments.set))
        self.formulas = getattr(arguments, "exact", None) or []
        self.source = team.share(lambda: self._read(arguments.case or _announced_default(arguments)))

    def _read(self, name: str) -> CaseSource:
        source = read_source(name)
        if self.team.size > 1 and may_name_files([source.tables, self.settings]):
            # This leaves the positions and the WKT in `source`, which the other ranks are about to get.
            build_case(source, self.settings)
        return source

    def case(self, settings: Mapping[str, Any] | None = None) -> Case:
        """Collective: the case with these further overrides."""
        with self.team.together():
            return self.alone(settings)

    def alone(self, settings: Mapping[str, Any] | None = None) -> Case:
        """The same, on this rank only."""
        # One case's warnings are not the next one's.
        source = replace(self.source, inputs=replace(self.source.inputs, warnings=list(self.source.inputs.warnings)))
        return build_case(source, {**self.settings, **(settings or {})}, self.formulas)


def spares_ranks(arguments: argparse.Namespace) -> bool:
    """Whether the case leaves the number of ranks to the planner. A fault in it is for the command itself to report."""
    try:
        source = read_source(arguments.case or _default(arguments))
        solver = overridden(source, dict(map(parse_setting, arguments.set))).get("solver", {})
    except CaseError:
        return True
    return not isinstance(solver, dict) or ("tiles" not in solver and str(solver.get("ranks")).strip().lower() != "all")


def _default(arguments: argparse.Namespace) -> str:
    """The case to use when none is named."""
    if Path("case.toml").is_file():
        return "./case.toml"
    if getattr(arguments, "resume", False) and arguments.output and Folder(arguments.output).holds_a_run():
        return str(arguments.output / "case.toml")
    return "conveyor"


def _announced_default(arguments: argparse.Namespace) -> str:
    name = _default(arguments)
    where = " and no ./case.toml, so using the bundled" if name == "conveyor" else ", so using"
    say(f"nlmpi: no case named{where} {name}")
    return name
