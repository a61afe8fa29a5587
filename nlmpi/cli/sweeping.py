"""`nlmpi sweep`."""

import argparse
import contextlib
from typing import Any

from nlmpi.case.table import blame
from nlmpi.cli.case_file import CaseFile
from nlmpi.cli.running import STOPPED_EARLY
from nlmpi.cli.studying import (
    combinations,
    definition,
    input_files,
    listed_values,
    make_study,
    outcome_columns,
    pass_on_warnings,
)
from nlmpi.errors import CaseError, RunError
from nlmpi.parallel.team import Team
from nlmpi.report.console import table
from nlmpi.report.streams import say
from nlmpi.report.style import drawing_after_a_run
from nlmpi.study.measures import value_at
from nlmpi.study.tables import in_short, write_table
from nlmpi.study.trials import Study, Trial, try_out

MOST_PRINTED = 40


def sweep(team: Team, arguments: argparse.Namespace) -> int:
    """Run a case for every combination of some values. The first key changes most slowly."""
    source, paths = CaseFile(team, arguments), list(dict.fromkeys(arguments.measure))
    lists = listed_values(arguments.vary)
    batch = combinations(lists)
    count = len(batch)
    study = make_study(team, source, arguments, "sweep", count)
    case, summary = try_out(team, source.alone, batch[:: -(-count // 16)])
    with blame("--measure"):
        for path in paths:
            value_at(summary, path)
    saved = definition(team, source, case, "sweep") | {"list of values": list(lists.items())}
    with study.opened(saved, team.share(lambda: input_files(source, case, lists))):
        trials = study.run(batch)
        team.share(lambda: _report(study, case.title, trials, paths, arguments.format))
    if all(trial.status == "failed" for trial in trials):
        raise RunError(f"every run failed, the first with: {trials[0].error}")
    return 0 if all(trial.status in ("finished", "failed") for trial in trials) else STOPPED_EARLY


def _measured(trial: Trial, path: str) -> Any:
    # Another variant may lack a gauge that the first one has.
    with contextlib.suppress(CaseError):
        return value_at(trial.summary, path) if trial.summary and trial.status == "finished" else None
    return None


def _report(study: Study, title: str, trials: list[Trial], paths: list[str], kind: str) -> None:
    keys = list(trials[0].values)
    rows = [[*trial.values.values(), *(_measured(trial, path) for path in paths)] for trial in trials]
    full = ([*row, *outcome_columns(trial, study)] for row, trial in zip(rows, trials))
    write_table(study.path / "sweep.csv", [[*keys, *paths, "status", "message", "folder"], *full])
    pass_on_warnings(trials)
    if len(rows) <= MOST_PRINTED:
        texts = [list(map(in_short, row)) for row in rows]
        say(table([[*keys, *paths], *texts]))
    say(f"wrote {study.path / 'sweep.csv'}")
    with drawing_after_a_run():
        from nlmpi.report.studies import draw_sweep

        if path := draw_sweep(title, keys, paths, rows, study.path / f"sweep.{kind}"):
            say(f"wrote {path}")
    if any(trial.status in ("stopped", "waiting") for trial in trials):
        say("stopped early; continue with --resume")
