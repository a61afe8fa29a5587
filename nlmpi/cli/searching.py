"""`nlmpi optimize`."""

import argparse
import contextlib
import json
import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import tomli_w

from nlmpi.case.overrides import with_full_paths
from nlmpi.case.read_gauges import statistic_columns
from nlmpi.case.spec import Case
from nlmpi.case.table import blame, checked_formula
from nlmpi.cli.case_file import CaseFile
from nlmpi.cli.running import STOPPED_EARLY
from nlmpi.cli.studying import definition, described, input_files, make_study, outcome_columns, pass_on_warnings, varied
from nlmpi.errors import CaseError, RunError, quote, suggest
from nlmpi.formula.expr import number
from nlmpi.loading import overridden
from nlmpi.output.atomic import write_text
from nlmpi.output.folder import Folder
from nlmpi.output.series import read_series
from nlmpi.parallel.team import Team
from nlmpi.readers.inputs import Inputs
from nlmpi.report.streams import say, warn
from nlmpi.report.style import drawing_after_a_run
from nlmpi.study.folder import add_to_definition, read_definition
from nlmpi.study.measures import Measurement, check_is_number, number_at, read_measurement
from nlmpi.study.tables import write_table
from nlmpi.study.trials import Study, Trial, Values, try_out

TRIALS_A_KEY = {"local": 60, "evolution": 300}
# A target counts as met within this share of itself, or of the spread of the trials' values if that is more.
NEAR_TARGET = 0.01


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
        return number_at(trial.summary, self.path)

    def score(self, value: float) -> float:
        """What the search brings down, or with a target to 0. A misfit is squared, which makes it smooth."""
        if self.target is not None:
            return value - self.target
        return value * value if self.measurement else self.sign * value

    def badness(self, value: float) -> float:
        return self.score(value) if self.target is None else abs(self.score(value))

    def as_saved(self) -> dict[str, Any]:
        """The goal for study.json, by the option that states it."""
        if self.measurement:
            return {"fit": self.measurement.column, "file": self.measurement.file.name}
        if self.target is not None:
            return {"target": self.target}
        return {"minimize" if self.sign > 0 else "maximize": self.path}


def optimize(team: Team, arguments: argparse.Namespace) -> int:
    """Search within bounds for the values that meet a goal best."""
    goal = _goal(arguments)
    source = CaseFile(team, arguments)
    bounds = {key: _bounds(key, text) for key, text in varied(arguments.vary, "parameters.width=1:4").items()}

    def values_at(point: tuple[float, ...]) -> Values:
        return {
            key: float(f"{low + share * (high - low):.12g}") for (key, (low, high)), share in zip(bounds.items(), point)
        }

    study = make_study(team, source, arguments, "optimize", None)
    samples = [values_at((share,) * len(bounds)) for share in (0.5, 0.2, 0.8)]
    source.settings |= team.share(lambda: _exact_weights(source, samples))
    case, summary = try_out(team, source.alone, samples)
    if arguments.fit:
        goal = replace(goal, measurement=team.share(lambda: _measurement(arguments.fit, case)))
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
        return next_points(arguments.method, len(bounds), known, arguments.tolerance, goal.target is not None)

    saved = definition(team, source, case, "optimize") | {"list of bounds": list(bounds.items())}
    inputs = input_files(source, case, {}) | ({goal.measurement.file} if goal.measurement else set())
    with study.opened(saved, inputs):
        team.share(lambda: add_to_definition(study.path, {"goal": goal.as_saved()}))
        is_stopped = False
        while (wanted := team.share(next_batch)) and len(trials) < most and not is_stopped:
            points += (batch := wanted[: most - len(trials)])
            trials += study.run(list(map(values_at, batch)), len(trials))
            is_stopped = any(trial.status in ("stopped", "waiting") for trial in trials)
        if is_stopped:
            team.share(lambda: _warn(study, "the search stopped early; continue with --resume"))
        elif wanted:
            team.share(
                lambda: _warn(study, f"the search has not settled in {most} trials; raise --trials, with --resume")
            )
        team.share(lambda: _report(study, source, case.title, goal, trials, found, bounds, arguments.format))
    return STOPPED_EARLY if is_stopped else 0


def _warn(study: Study, message: str) -> None:
    """Print a warning about the search's answer, and save it for the report."""
    warn(message)
    add_to_definition(study.path, {"warnings": [*read_definition(study.path).get("warnings", []), message]})


def _exact_weights(source: CaseFile, samples: list[Values]) -> dict[str, str]:
    """Settings for the kernels that the search changes. Midpoint weights make a result a staircase in the width."""
    shapes: dict[str, set[object]] = {}
    for values in samples:
        with contextlib.suppress(CaseError):
            for term in source.alone(values).terms:
                if term.quadrature == "midpoint" and not term.quadrature_given and not term.is_local:
                    shapes.setdefault(term.name, set()).add((term.kernel, term.support))
    settings = {f"nonlocal.{label}.quadrature": "exact" for label, found in shapes.items() if len(found) > 1}
    for key in settings:
        say(f'the search changes a kernel, so it sets {key} = "exact"')
    return settings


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
    """The goal as the command states it. A measurement is read later, in the case's unit of time."""
    if arguments.target is not None:
        with blame("--target"):
            path, value = _two_sides(arguments.target, "PATH=VALUE")
            return Goal(path, target=_number(value))
    if arguments.fit is not None:
        with blame("--fit"):
            _two_sides(arguments.fit, "GAUGE=FILE")
        return Goal("misfit")
    return Goal(arguments.minimize or arguments.maximize or "", -1 if arguments.maximize else 1)


def _two_sides(text: str, form: str) -> tuple[str, str]:
    left, _, right = (part.strip() for part in text.partition("="))
    if not (left and right):
        raise CaseError(f"expected {form}, not {quote(text)}")
    return left, right


def _measurement(fit: str, case: Case) -> Measurement:
    gauge, file = _two_sides(fit, "GAUGE=FILE")
    inputs = Inputs()
    with blame("--fit"), inputs.in_use():
        measurement = read_measurement(gauge, Path(file), case.units.get("time"))
    for warning in inputs.warnings:
        warn(warning)
    return measurement


def _check_goal(goal: Goal, case: Case, summary: dict[str, Any]) -> None:
    if not goal.measurement:
        check_is_number(summary, goal.path)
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
    kind: str,
) -> None:
    pass_on_warnings(trials)
    if not (scored := [(value, trial) for value, trial in zip(found, trials) if value is not None]):
        if all(trial.status in ("finished", "failed") for trial in trials):
            raise RunError(
                f"no trial has a value of {goal.path}; see {study.path / 'trials.csv'}, and is time.end enough?"
            )
        return
    value, best = min(scored, key=lambda pair: goal.badness(pair[0]))
    write_text(study.path / "best.json", json.dumps(best.values | {goal.path: value}, indent=2) + "\n")
    tables = with_full_paths("", overridden(source.source, source.settings, best.values), source.source.folder)
    write_text(study.path / "best.toml", tomli_w.dumps(tables))
    for key, (low, high) in bounds.items():
        if min(best.values[key] - low, high - best.values[key]) < 0.005 * (high - low):
            _warn(study, f"the best {key} lies at a bound, so a better one may lie beyond it")
    values = [one for one, _ in scored]
    spread = max(values) - min(values)
    if goal.target is not None and not min(values) <= goal.target <= max(values):
        _warn(
            study,
            f"the target {goal.target:g} was not reached: {goal.path} ranged from {min(values):g} to {max(values):g}",
        )
    elif goal.target is not None and goal.badness(value) > NEAR_TARGET * max(abs(goal.target), spread):
        _warn(study, f"the target {goal.target:g} was missed: {goal.path} jumps past it, or needs a lower --tolerance")
    if len(values) > 1 and not spread:
        _warn(study, f"{goal.path} is {value:g} in every trial, so none is better than another")
    with drawing_after_a_run():
        from nlmpi.report.studies import draw_search

        drawn = [(trial.values, one) for one, trial in scored]
        draw_search(title, goal.path, drawn, (best.values, value), study.path / f"trials.{kind}")
    say(f"best of {len(trials)} trials: {described(best.values | {goal.path: value})}")
    say(f"wrote best.json, best.toml, trials.csv and trials.{kind} in {study.path}")
