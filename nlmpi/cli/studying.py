"""What `nlmpi sweep`, `nlmpi optimize` and `nlmpi converge` share."""

import argparse
import contextlib
import hashlib
import itertools
import json
import math
from pathlib import Path
from typing import Any

from nlmpi.case.overrides import may_name_files, parse_setting
from nlmpi.case.spec import Case
from nlmpi.cli.case_file import CaseFile
from nlmpi.cli.running import options_of
from nlmpi.errors import CaseError, quote
from nlmpi.parallel.team import Team
from nlmpi.readers.inputs import digest_of
from nlmpi.report.streams import say, warn
from nlmpi.study.tables import in_short
from nlmpi.study.trials import Study, Trial, Values

MOST_CASES = 100_000


def varied(settings: list[str], example: str) -> dict[str, str]:
    """The text after each KEY= of --vary."""
    texts: dict[str, str] = {}
    for setting in settings:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not (key and equals and text) or key in texts:
            raise CaseError(f"--vary {quote(setting)}: expected each key once, as in {example}")
        texts[key] = text
    return texts


def listed_values(settings: list[str]) -> dict[str, list[Any]]:
    """The values of each KEY=A,B,... of --vary."""
    return {key: list(map(_value, _split(text))) for key, text in varied(settings, "grid.spacing=0.1,0.05").items()}


def _split(text: str) -> list[str]:
    """Split at the commas that lie outside all brackets and quotation marks."""
    parts, depth, quotation = [""], 0, ""
    for sign in text:
        if sign in "\"'" and quotation in ("", sign):
            quotation = "" if quotation else sign
        elif not quotation:
            depth += (sign in "([{") - (sign in ")]}")
        if sign == "," and not depth and not quotation:
            parts.append("")
        else:
            parts[-1] += sign
    if not all(map(str.strip, parts)):
        raise CaseError(f"--vary: {text!r} has an empty value")
    return parts


def _value(text: str) -> Any:
    """The value as TOML. No key takes a date or a NaN, and JSON holds neither, so those stay text."""
    value = parse_setting(f"value={text}")[1]
    try:
        json.dumps(value, allow_nan=False)
    except (TypeError, ValueError):
        return text.strip()
    return value


def combinations(lists: dict[str, list[Any]]) -> list[Values]:
    """Every combination of the values. The first key changes most slowly."""
    if (count := math.prod(map(len, lists.values()))) > MOST_CASES:
        raise CaseError(f"--vary: that makes {count} cases, past the limit of {MOST_CASES}")
    return [dict(zip(lists, values)) for values in itertools.product(*lists.values())]


def input_files(source: CaseFile, case: Case, lists: dict[str, list[Any]]) -> set[Path]:
    """The case's own file, those that it reads, and those that any of the listed values makes it read."""
    found = {*case.inputs, *filter(None, [source.source.path])}
    first = {key: values[0] for key, values in lists.items()}
    for key, values in lists.items():
        for value in (one for one in values if may_name_files({key: one})):
            with contextlib.suppress(CaseError):
                found |= source.alone(first | {key: value}).inputs.keys()
    return found


def make_study(team: Team, source: CaseFile, arguments: argparse.Namespace, kind: str, count: int | None) -> Study:
    """`count` is the number of trials, if that is known."""

    def announce(number: int, trial: Trial) -> None:
        place = f"{number + 1} of {count}" if count else f"trial {number + 1}"
        say(f"{place}: {described(trial.values)}: {trial.status}{f': {trial.error}' * bool(trial.error)}")

    folder = arguments.output or Path(f"{source.source.name}-{kind}")
    return Study(team, folder, source.alone, options_of(arguments), arguments.ranks_per_case, announce)


def described(values: Values) -> str:
    return ", ".join(f"{key} = {in_short(one)}" for key, one in values.items())


def definition(team: Team, source: CaseFile, case: Case, kind: str) -> dict[str, Any]:
    """What a resumed study must have in common with the saved one, apart from its own options."""
    files = team.share(lambda: sorted(digest or digest_of(path) for path, digest in case.inputs.items()))
    text = json.dumps([source.source.tables, source.settings, files], default=str)
    return {"command": kind, "title": case.title, "case": hashlib.sha256(text.encode()).hexdigest()}


def pass_on_warnings(trials: list[Trial]) -> None:
    """Print the first few warnings of the trials, and how many have failed."""
    doubted = [(trial, text) for trial in trials if trial.summary for text in trial.summary["warnings"]]
    for text, trial in list({text: trial for trial, text in reversed(doubted)}.items())[::-1][:5]:
        warn(f"{described(trial.values)}: {text}")
    if failed := sum(trial.status == "failed" for trial in trials):
        warn(f"{failed} of {len(trials)} runs failed; the table says why")


def outcome_columns(trial: Trial, study: Study) -> list[str]:
    """A trial's cells under the headings status, message and folder."""
    messages = [trial.error] if trial.error else (trial.summary or {}).get("warnings", [])
    return [trial.status, "; ".join(messages), str(trial.folder.relative_to(study.path))]
