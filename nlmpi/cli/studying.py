"""What `nlmpi sweep` and `nlmpi optimize` share."""

import argparse
import hashlib
import json
from pathlib import Path
from typing import Any

from nlmpi.case.spec import Case
from nlmpi.cli import signals
from nlmpi.cli.case_file import CaseFile
from nlmpi.errors import CaseError, quote
from nlmpi.parallel.team import Team
from nlmpi.readers.inputs import digest_of
from nlmpi.report.streams import say, warn
from nlmpi.simulation.run import Options
from nlmpi.study.tables import shown
from nlmpi.study.trials import Study, Trial, Values


def varied(settings: list[str], example: str) -> dict[str, str]:
    """The text after each KEY= of --vary."""
    texts: dict[str, str] = {}
    for setting in settings:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not (key and equals and text) or key in texts:
            raise CaseError(f"--vary {quote(setting)}: expected each key once, as in {example}")
        texts[key] = text
    return texts


def make_study(team: Team, source: CaseFile, arguments: argparse.Namespace, kind: str, count: int | None) -> Study:
    """`count` is the number of trials, if that is known."""

    def announce(number: int, trial: Trial) -> None:
        place = f"{number + 1} of {count}" if count else f"trial {number + 1}"
        say(f"{place}: {described(trial.values)}: {trial.status}{f': {trial.error}' * bool(trial.error)}")

    options = Options(
        resume=arguments.resume,
        overwrite=arguments.overwrite,
        deadline=arguments.wall_time and signals.STARTED + arguments.wall_time,
        stop_requested=signals.stop_requested,
    )
    folder = arguments.output or Path(f"{source.source.name}-{kind}")
    return Study(team, folder, source.alone, options, arguments.ranks_per_case, announce)


def described(values: Values) -> str:
    return ", ".join(f"{key} = {f'{one:.6g}' if isinstance(one, float) else shown(one)}" for key, one in values.items())


def definition(team: Team, source: CaseFile, case: Case, kind: str) -> dict[str, Any]:
    """What a resumed study must have in common with the saved one, apart from its own options."""
    files = team.share(lambda: sorted(digest or digest_of(path) for path, digest in case.inputs.items()))
    text = json.dumps([source.source.tables, source.settings, files], default=str)
    return {"command": kind, "title": case.title, "case": hashlib.sha256(text.encode()).hexdigest()}


def pass_on_warnings(trials: list[Trial]) -> None:
    """Of the first few trials that have any."""
    doubted = [(trial, text) for trial in trials if trial.summary for text in trial.summary["warnings"]]
    for text, trial in list({text: trial for trial, text in reversed(doubted)}.items())[::-1][:5]:
        warn(f"{described(trial.values)}: {text}")
    if failed := sum(trial.status == "failed" for trial in trials):
        warn(f"{failed} of {len(trials)} runs failed; the table says why")


def outcome_columns(trial: Trial, study: Study) -> list[str]:
    """For the headings status, message and folder."""
    messages = [trial.error] if trial.error else (trial.summary or {}).get("warnings", [])
    return [trial.status, "; ".join(messages), str(trial.folder.relative_to(study.path))]
