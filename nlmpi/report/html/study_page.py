"""The report of a sweep or a search: its purpose, its findings, and then one of its runs."""

import contextlib
from pathlib import Path
from typing import Any

from nlmpi.case.text import parse_toml
from nlmpi.errors import CaseError
from nlmpi.output.folder import STUDY
from nlmpi.report.convergence import ERRORS, ESTIMATES
from nlmpi.report.html.content import NO_VALUE, Answer, Fact, Listing, Page, case_text, shortened
from nlmpi.report.html.convergence_page import page_of_convergence
from nlmpi.report.html.error_bars import PLAIN_NAMES, damaged
from nlmpi.report.html.speed_law import law_remark
from nlmpi.report.html.study_parts import (
    MOST_ROWS,
    MOST_WARNINGS,
    Rows,
    number_in,
    page_around_run,
    setting_of,
    short_cell,
    study_picture,
    study_table,
    summary_in,
)
from nlmpi.study.folder import read_definition, read_json
from nlmpi.study.measures import unit_of
from nlmpi.study.tables import in_short

# The last three columns of sweep.csv and trials.csv.
STATUS, MESSAGE, FOLDER = -3, -2, -1


def is_study(folder: Path) -> bool:
    return any((folder / name).exists() for name in (STUDY, ERRORS, ESTIMATES, "level-0", "variant-0"))


def page_of_study(folder: Path) -> Page:
    if (folder / "sweep.csv").exists():
        return _of_sweep(folder)
    if (folder / "trials.csv").exists():
        return _of_search(folder)
    if (folder / ERRORS).exists() or (folder / ESTIMATES).exists():
        return page_of_convergence(folder)
    raise CaseError(f"the study in {folder} has no table yet; let it end, or continue it with --resume")


def _of_sweep(folder: Path) -> Page:
    definition = read_definition(folder)
    header, *rows = study_table(folder / "sweep.csv")
    varied = _listed(definition, "list of values", folder)
    shown = next((row for row in rows if row[STATUS] == "finished"), rows[0])
    page = page_around_run(folder, shown[FOLDER], has_results=False)
    page.title, page.subtitle = definition["title"], "A sweep"
    page.assumptions.origin = (
        f"These are of the run with {setting_of(header, shown, len(varied))}. The others differ by what was varied."
    )
    page.purpose = [("Varied", shortened(f"{key} = {', '.join(map(in_short, values))}")) for key, values in varied]
    page.purpose.append(("Runs", _tally(rows)))
    units = _units(folder / shown[FOLDER])
    if _is_cut_short(rows):
        page.answers = [Answer("No answer", "Not finished", "The sweep stopped early. Continue it with --resume.")]
    else:
        columns = range(len(varied), len(header) + STATUS)
        page.answers = [one for column in columns for one in _range_of(header, rows, column, len(varied), units)]
    page.remarks = _laws([folder / row[FOLDER] for row in rows[:MOST_ROWS]], units)
    page.warnings = _run_warnings(header, rows, len(varied))
    page.study_plates = study_picture(folder, "sweep", "The measured values")
    page.study_listings = [_runs("Runs", header, rows, units)]
    return page


def _laws(runs: list[Path], units: dict[str, str]) -> list[str]:
    """A sentence for each speed law that the runs assume."""
    capacities: dict[str, set[float]] = {}
    for law in filter(None, (summary_in(run).get("law") for run in runs)):
        capacities.setdefault(law["name"], set()).add(law["capacity"])
    unit = "/".join(units.get(kind, kind) for kind in ("amount", "length", "time"))
    opening = "The runs assume" if len(capacities) == 1 else "Some runs assume"
    sentences = []
    for name, found in capacities.items():
        span = " to ".join(dict.fromkeys(f"{pick(found):.3g}" for pick in (min, max)))
        sentences.append(law_remark(opening, name, f"{span} {unit}"))
    return sentences


def _range_of(header: list[str], rows: Rows, column: int, keys: int, units: dict[str, str]) -> list[Answer]:
    """The lowest and the highest value of a measure, and where the sweep found them."""
    found = [(value, row) for row in rows if (value := number_in(row[column])) is not None]
    if not found:
        return []
    (low, lowest), (high, highest) = (pick(found, key=lambda pair: pair[0]) for pick in (min, max))
    path = header[column]
    span = f"{low:.4g} to {high:.4g}" if f"{low:.4g}" != f"{high:.4g}" else f"{in_short(low)} to {in_short(high)}"
    note = f"Lowest with {setting_of(header, lowest, keys)}. Highest with {setting_of(header, highest, keys)}."
    if low == high:
        span, note = in_short(low), "The same wherever it has a value."
    if missing := len(rows) - len(found):
        note += f" No value in {missing} of {len(rows)} runs."
    return [Answer(PLAIN_NAMES.get(path, path), f"{span} {unit_of(path, units)}".rstrip(), note)]


def _of_search(folder: Path) -> Page:
    definition = read_definition(folder)
    header, *rows = study_table(folder / "trials.csv")
    bounds = _listed(definition, "list of bounds", folder)
    best, keys, path = _best(folder), header[: STATUS - 1], header[STATUS - 1]
    is_finished = bool(best) and not _is_cut_short(rows)
    wanted = [best.get(key) for key in keys]
    index = next(
        (k for k, row in enumerate(rows) if is_finished and list(map(number_in, row[: len(keys)])) == wanted), None
    )
    shown = rows[index or 0]
    page = page_around_run(folder, shown[FOLDER], has_results=index is not None)
    page.title, page.subtitle, page.results_heading = definition["title"], "A search", "Results of the best run"
    which = "first" if index is None else "best"
    page.assumptions.origin = f"These are of the {which} run, with {setting_of(header, shown, len(keys))}."
    units = _units(folder / shown[FOLDER])
    page.purpose = [
        _goal(definition.get("goal"), path, unit_of(path, units)),
        *(("Varied", f"{key}, from {in_short(low)} to {in_short(high)}") for key, (low, high) in bounds),
        ("Runs", _tally(rows)),
    ]
    if is_finished:
        page.answers = [Answer(key, in_short(best.get(key)), "the best value found") for key in keys]
        value = f"{in_short(best.get(path))} {unit_of(path, units)}".rstrip()
        page.answers.append(Answer(PLAIN_NAMES.get(path, path), value, "in that run"))
        page.case = case_text(folder / "best.toml") or page.case
        page.error_bar_command = page.error_bar_command.replace("CASE", "best.toml", 1)
        page.study_plates = study_picture(folder, "trials", "The trials")
    else:
        cause = "The search stopped early, is still going, or found no run with a value. Its trials are below."
        page.answers = [Answer("No answer", "Not finished", cause)]
    page.warnings = [*definition.get("warnings", []), *_run_warnings(header, rows, len(keys))]
    trials = _runs("Trials", header, rows, units)
    page.study_listings = [
        trials if index is None else trials._replace(marked=index, note=f"The best trial is in bold. {trials.note}")
    ]
    return page


def _best(folder: Path) -> dict[str, Any]:
    if not (path := folder / "best.json").exists():
        return {}
    if not isinstance(best := read_json(path), dict):
        raise damaged(path)
    return best


def _goal(goal: Any, path: str, unit: str) -> Fact:
    """`goal` is as study.json has it. An earlier release saved none."""
    match goal:
        case {"target": value}:
            return "Goal", f"Bring {path} to {in_short(value)} {unit}".rstrip() + "."
        case {"fit": gauge, "file": file}:
            return "Goal", f"Fit the gauge {gauge} to the measurements in {file}. The misfit is the root mean square."
        case {"minimize": _} | {"maximize": _}:
            return "Goal", f"Make {path} as {'low' if 'minimize' in goal else 'high'} as possible."
    return "Goal", f"The best {path}. The release that ran this search did not save in which sense."


def _listed(definition: dict[str, Any], key: str, folder: Path) -> list[tuple[str, list[Any]]]:
    """The keys that were varied, each with its values or its bounds."""
    try:
        return [(str(label), list(values)) for label, values in definition[key]]
    except (KeyError, TypeError, ValueError):
        raise CaseError(f"{folder / STUDY} is damaged; run the study again with --overwrite") from None


def _units(run: Path) -> dict[str, str]:
    with contextlib.suppress(CaseError):
        return dict(parse_toml(case_text(run / "case.toml"), str(run)).get("units", {}))
    return {}


def _is_cut_short(rows: Rows) -> bool:
    return any(row[STATUS] not in ("finished", "failed") for row in rows)


def _tally(rows: Rows) -> str:
    statuses = [row[STATUS] for row in rows]
    return ", ".join(f"{statuses.count(status)} {status}" for status in dict.fromkeys(statuses))


def _run_warnings(header: list[str], rows: Rows, keys: int) -> list[str]:
    """Each message once, with the runs that had it."""
    by_message: dict[str, Rows] = {}
    for row in (one for one in rows if one[MESSAGE]):
        by_message.setdefault(row[MESSAGE], []).append(row)
    return [
        f"With {setting_of(header, first, keys)}{f', and in {len(more)} more' * bool(more)}: {message}"
        for message, (first, *more) in list(by_message.items())[:MOST_WARNINGS]
    ]


def _runs(caption: str, header: list[str], rows: Rows, units: dict[str, str]) -> Listing:
    # A parameter's name says nothing of its unit.
    known = {path: unit_of(path, units) for path in header[:STATUS] if not path.startswith("parameters.")}
    headings = [f"{path} ({known[path]})" if known.get(path) else path for path in header[:STATUS]]
    cells = [
        [*(short_cell(cell) or NO_VALUE for cell in row[:STATUS]), row[STATUS], row[FOLDER].removeprefix("runs/")]
        for row in rows[:MOST_ROWS]
    ]
    note = f"These are the first {MOST_ROWS} of {len(rows)} runs." if len(rows) > MOST_ROWS else ""
    return Listing(caption, [*headings, "Status", "Run"], cells, note)
