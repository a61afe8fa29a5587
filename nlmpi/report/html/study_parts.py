"""What the reports of all studies share: their tables, their pictures, and the run that each shows."""

import csv
from dataclasses import replace
from pathlib import Path
from typing import Any

from PIL import Image

from nlmpi.errors import CaseError
from nlmpi.output.folder import is_foreign
from nlmpi.report.html.content import Page, Plate, case_text, data_url, embedded
from nlmpi.report.html.error_bars import damaged
from nlmpi.report.html.run_page import page_of_run
from nlmpi.study.folder import read_json
from nlmpi.study.tables import in_short, read_table

MOST_ROWS, MOST_WARNINGS = 2000, 50
Rows = list[list[str]]


def page_around_run(folder: Path, run: str, has_results: bool) -> Page:
    """A page with the assumptions of one of the study's runs, and perhaps its results. That run may have failed."""
    try:
        page = page_of_run(folder / run, has_results)
    except CaseError:
        return Page(folder.absolute().name, case=case_text(folder / run / "case.toml"))
    if has_results:
        return page
    return replace(page, answers=[], remarks=[], error_bar_command="", listings=[], solver_listings=[])


def study_table(path: Path) -> Rows:
    """The header and the rows. Every kind of study has a row, and at least three columns."""
    try:
        table = read_table(path)
    except (UnicodeError, csv.Error):
        raise damaged(path) from None
    if len(table) < 2 or len(table[0]) < 3 or any(len(row) != len(table[0]) for row in table):
        raise damaged(path)
    return table


def summary_in(run: Path) -> dict[str, Any]:
    return saved if isinstance(saved := read_json(run / "summary.json"), dict) else {}


def setting_of(header: list[str], row: list[str], keys: int) -> str:
    return ", ".join(f"{key} = {short_cell(cell)}" for key, cell in zip(header[:keys], row))


def study_picture(folder: Path, name: str, caption: str) -> list[Plate]:
    """The picture that the study drew, unless it is a PDF."""
    if (path := folder / f"{name}.png").exists() and not is_foreign(path):
        return [Plate(caption, embedded(Image.open(path)))]
    if (path := folder / f"{name}.svg").exists() and not is_foreign(path):
        return [Plate(caption, data_url("svg+xml", path.read_bytes()))]
    return []


def number_in(cell: str) -> float | None:
    try:
        return float(cell)
    except ValueError:
        return None


def short_cell(cell: str) -> str:
    return cell if (value := number_in(cell)) is None else in_short(value)
