"""`nlmpi optimize`."""

import argparse
import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w

from nlmpi.case.overrides import with_full_paths
from nlmpi.case.read_gauges import statistic_columns
from nlmpi.case.spec import Case
from nlmpi.case.table import blame, checked_formula
from nlmpi.cli.case_file import CaseFile
from nlmpi.cli.running import STOPPED_EARLY
from nlmpi.cli.studying import definition, described, make_study, outcome_columns, pass_on_warnings, varied
from nlmpi.errors import CaseError, RunError, quote, suggest
from nlmpi.formula.expr import number
from nlmpi.loading import overridden
from nlmpi.output.atomic import write_text
from nlmpi.output.folder import Folder
from nlmpi.output.series import read_series
from nlmpi.parallel.team import Team
from nlmpi.report.streams import say, warn
from nlmpi.study.measures import Measurement, read_measurement, value_at
from nlmpi.study.tables import write_table
from nlmpi.study.trials import Study, Trial, Values

TRIALS_A_KEY = {"local": 60, "evolution": 300}


@dataclass(frozen=True)
class Goal:
    """To bring the value under `path` down, up (with a `sign` of -1), or to a `target`; or to fit a `measurement`."""

    path: str
    sign: float = 1.0
    target: float | None = None
    measurement: Measurement | None = None

    def value(self, trial: Trial) -> float | None:
        if trial.summary is None or trial.status != "finished":
            return None
        if self.measurement:
            return self.measurement.misfit(read_series(Folder(trial.folder).series))
        found = value_at(trial.summary, self.path)
        return float(found) if isinstance(found, int | float) else None

    def score(self, value: float) -> float:
        """Lower is better. Distances are squared, which makes them smooth."""
        return (value - (self.target or 0)) ** 2 if self.measurement or self.target is not None else self.sign * value


def optimize(team: Team, arguments: argparse.Namespace) -> int:
    """Search within bounds for the values that meet a goal best."""
    source, goal = CaseFile(team, arguments), team.share(lambda: _goal(arguments))
    bounds = {key: _bounds(key, text) for key, text in varied(arguments.vary, "parameters.width=1:4").items()}

    def values_at(point: tuple[float, ...]) -> Values:
        return {
            key: float(f"{low + share * (high - low):.12g}") for (key, (low, high)), share in zip(bounds.items(), point)
        }

    study = make_study(team, source, arguments, "optimize", None)
    case, summary = study.try_out([values_at((share,) * len(bounds)) for share in (0.5, 0.2, 0.8)])
    _check_goal(goal, case, summary)
    most = arguments.trials or TRIALS_A_KEY[arguments.method] * len(bounds)
    points: list[tuple[float, ...]] = []
    trials: list[Trial] = []
    found: list[float | None] = []

    def next_batch() -> list[tuple[float, ...]]:
        from nlmpi.study.search import WORST, next_points

        found.extend(map(goal.value, trials[len(found) :]))
        _write_trials(study, goal, trials, found)
        known = {point: WORST if value is None else goal.score(value) for point, value in zip(points, found)}
        return next_points(arguments.method, len(bounds), known, arguments.tolerance)

    with study.opened(definition(team, source, case, "optimize") | {"list of bounds": list(bounds.items())}):
        is_stopped = False
        while (wanted := team.share(next_batch)) and len(trials) < most and not is_stopped:
            points += (batch := wanted[: most - len(trials)])
            trials += study.run(list(map(values_at, batch)), len(trials))
            is_stopped = any(trial.status in ("stopped", "waiting") for trial in trials)
        ending = (
            "stopped early; continue with --resume"
            if is_stopped
            else f"has not settled in {most} trials; raise --trials, with --resume" * bool(wanted)
        )
        team.share(lambda: _report(study, source, case.title, goal, trials, found, bounds, ending))
    return STOPPED_EARLY if is_stopped else 0


def _number(text: str) -> float:
    return float(checked_formula(text, {"pi": number(math.pi)}).value)


def _bounds(key: str, text: str) -> tuple[float, float]:
    with blame(f"--vary {key}"):
        if text.count(":") != 1:
            raise CaseError(f"expected LOW:HIGH, not {quote(text)}")
        low, high = map(_number, text.split(":"))
        if not low < high:
            raise CaseError(f"{low:g} is not below {high:g}")
    return low, high


def _goal(arguments: argparse.Namespace) -> Goal:
    if arguments.minimize or arguments.maximize:
        return Goal(arguments.minimize or arguments.maximize, -1 if arguments.maximize else 1)
    flag, example = ("--target", "PATH=VALUE") if arguments.target else ("--fit", "GAUGE=FILE")
    name, _, rest = (arguments.target or arguments.fit or "").partition("=")
    with blame(flag):
        if not (name and rest):
            raise CaseError(f"expected {example}")
        return (
            Goal(name, target=_number(rest))
            if arguments.target
            else Goal("misfit", measurement=read_measurement(name, Path(rest)))
        )


def _check_goal(goal: Goal, case: Case, summary: dict[str, Any]) -> None:
    if not goal.measurement:
        if isinstance(value_at(summary, goal.path), str):
            raise CaseError(f"{goal.path} is text, not a number")
        return
    column, columns = goal.measurement.column, statistic_columns(case.own_names) + [one.name for one in case.gauges]
    if column not in columns:
        raise CaseError(f"--fit: the case has no gauge {quote(column)}; {suggest(column, columns)}")
    if (last := goal.measurement.times.max()) > case.time.end:
        raise CaseError(f"--fit: the measurement goes on to t = {last:g}, past time.end = {case.time.end:g}")


def _write_trials(study: Study, goal: Goal, trials: list[Trial], found: list[float | None]) -> None:
    if trials:
        rows = ([*trial.values.values(), value, *outcome_columns(trial, study)] for trial, value in zip(trials, found))
        write_table(study.path / "trials.csv", [[*trials[0].values, goal.path, "status", "message", "folder"], *rows])


def _report(
    study: Study,
    source: CaseFile,
    title: str,
    goal: Goal,
    trials: list[Trial],
    found: list[float | None],
    bounds: dict[str, tuple[float, float]],
    ending: str,
) -> None:
    from nlmpi.report.studies import draw_search

    pass_on_warnings(trials)
    if ending:
        warn(f"the search {ending}")
    if not (scored := [(value, trial) for value, trial in zip(found, trials) if value is not None]):
        if all(trial.status in ("finished", "failed") for trial in trials):
            raise RunError(
                f"no trial has a value of {goal.path}; see {study.path / 'trials.csv'}, and is time.end enough?"
            )
        return
    value, best = min(scored, key=lambda pair: goal.score(pair[0]))
    write_text(study.path / "best.json", json.dumps(best.values | {goal.path: value}, indent=2) + "\n")
    tables = with_full_paths("", overridden(source.source, source.settings, best.values), source.source.folder)
    write_text(study.path / "best.toml", tomli_w.dumps(tables))
    for key, (low, high) in bounds.items():
        if min(best.values[key] - low, high - best.values[key]) < 0.005 * (high - low):
            warn(f"the best {key} lies at a bound, so a better one may lie beyond it")
    values = [one for one, _ in scored]
    if goal.target is not None and not min(values) <= goal.target <= max(values):
        warn(f"the target {goal.target:g} was not reached: {goal.path} ranged from {min(values):g} to {max(values):g}")
    draw_search(title, goal.path, [(trial.values, one) for one, trial in scored], (best.values, value), study.path)
    say(f"best of {len(trials)} trials: {described(best.values | {goal.path: value})}")
    say(f"wrote best.json, best.toml, trials.csv and trials.png in {study.path}")
