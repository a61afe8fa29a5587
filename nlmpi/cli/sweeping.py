"""`nlmpi sweep`."""

import argparse
import contextlib
import itertools
import math
from typing import Any

from nlmpi.case.overrides import parse_setting
from nlmpi.case.table import blame
from nlmpi.cli.case_file import CaseFile
from nlmpi.cli.running import STOPPED_EARLY
from nlmpi.cli.studying import definition, make_study, outcome_columns, pass_on_warnings, varied
from nlmpi.errors import CaseError, RunError
from nlmpi.parallel.team import Team
from nlmpi.report.console import table
from nlmpi.report.streams import say
from nlmpi.study.measures import value_at
from nlmpi.study.tables import shown, write_table
from nlmpi.study.trials import Study, Trial

MOST_CASES, MOST_PRINTED = 100_000, 40


def sweep(team: Team, arguments: argparse.Namespace) -> int:
    """Run a case for every combination of some values. The first key changes most slowly."""
    source, paths = CaseFile(team, arguments), list(dict.fromkeys(arguments.measure))
    lists = {key: _values(text) for key, text in varied(arguments.vary, "grid.spacing=0.1,0.05").items()}
    if (count := math.prod(map(len, lists.values()))) > MOST_CASES:
        raise CaseError(f"--vary: that makes {count} cases, past the limit of {MOST_CASES}")
    batch = [dict(zip(lists, values)) for values in itertools.product(*lists.values())]
    study = make_study(team, source, arguments, "sweep", count)
    case, summary = study.try_out(batch[:: -(-count // 16)])
    with blame("--measure"):
        for path in paths:
            value_at(summary, path)
    with study.opened(definition(team, source, case, "sweep") | {"list of values": list(lists.items())}):
        trials = study.run(batch)
        team.share(lambda: _report(study, case.title, trials, paths))
    if all(trial.status == "failed" for trial in trials):
        raise RunError(f"every run failed, the first with: {trials[0].error}")
    return 0 if all(trial.status in ("finished", "failed") for trial in trials) else STOPPED_EARLY


def _values(text: str) -> list[Any]:
    """Split at the commas that lie outside all brackets and quotation marks."""
    parts, depth, quotation = [""], 0, ""
    for sign in text:
        if sign in "\"'" and quotation in ("", sign):
            quotation = "" if quotation else sign
        depth += 0 if quotation else (sign in "([{") - (sign in ")]}")
        parts[-1:] = [parts[-1], ""] if sign == "," and not depth and not quotation else [parts[-1] + sign]
    if not all(map(str.strip, parts)):
        raise CaseError(f"--vary: {text!r} has an empty value")
    return [parse_setting(f"value={part}")[1] for part in parts]


def _measured(trial: Trial, path: str) -> Any:
    # Another variant may lack a gauge that the first one has.
    with contextlib.suppress(CaseError):
        return value_at(trial.summary, path) if trial.summary and trial.status == "finished" else None
    return None


def _report(study: Study, title: str, trials: list[Trial], paths: list[str]) -> None:
    from nlmpi.report.studies import draw_sweep

    keys = list(trials[0].values)
    rows = [[*trial.values.values(), *(_measured(trial, path) for path in paths)] for trial in trials]
    full = ([*row, *outcome_columns(trial, study)] for row, trial in zip(rows, trials))
    write_table(study.path / "sweep.csv", [[*keys, *paths, "status", "message", "folder"], *full])
    pass_on_warnings(trials)
    if len(rows) <= MOST_PRINTED:
        texts = [[f"{one:.6g}" if isinstance(one, float) else shown(one) for one in row] for row in rows]
        say(table([[*keys, *paths], *texts]))
    say(f"wrote {study.path / 'sweep.csv'}")
    if path := draw_sweep(title, keys, paths, rows, study.path):
        say(f"wrote {path}")
    if any(trial.status in ("stopped", "waiting") for trial in trials):
        say("stopped early; continue with --resume")
