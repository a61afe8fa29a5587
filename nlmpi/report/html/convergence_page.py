"""The report of a convergence study: its error bars or orders, its tables, and its finest run."""

import contextlib
from pathlib import Path

from nlmpi.errors import CaseError
from nlmpi.output.distances import common_time, last_snapshot, latest_in_common
from nlmpi.report.convergence import ERRORS
from nlmpi.report.html.content import NO_VALUE, Answer, Listing, Page
from nlmpi.report.html.error_bars import BAR_MEANING, Measure, damaged, read_measures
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
from nlmpi.study.tables import in_short

ERROR_HEADINGS = {
    "spacing": "Spacing",
    "l1": "L\u00b9 error",
    "order": "Order",
    "l2": "L\u00b2 error",
    "order_l2": "Order",
    "max": "Max error",
    "order_max": "Order",
}
NO_COMMON_TIME = (
    "The runs end at different times and share no snapshot, so the errors of the densities and their orders mean "
    "little. Set output.every to compare them at one time."
)


def page_of_convergence(folder: Path) -> Page:
    measures = read_measures(folder)
    header, *rows = study_table(folder / ERRORS) if (folder / ERRORS).exists() else [["spacing"]]
    if "spacing" not in header:
        raise damaged(folder / ERRORS)
    keys = header.index("spacing")
    # The last row of each variant is its finest grid that has an error.
    finest = {tuple(row[:keys]): row for row in rows}
    is_varied = bool(keys or (measures and measures[0].variant))
    levels = len(measures[0].by_grid) if measures else sum(row[:keys] == rows[0][:keys] for row in rows)
    run = "variant-0/" * is_varied + f"level-{levels - 1}"
    page = page_around_run(folder, run, has_results=bool(measures) and not is_varied)
    page.subtitle = "A convergence study"
    page.results_heading = "Results on the finest grid"
    page.error_bar_command = ""
    which = "the finest grid" if measures else "the finest grid that has an error"
    page.assumptions.origin = f"These are of {which}{', in the first variant' * is_varied}."
    summaries = {path.parent: summary_in(path.parent) for path in sorted(folder.glob("**/level-*/case.toml"))}
    warnings = dict.fromkeys(text for one in summaries.values() for text in one.get("warnings", []))
    page.warnings = list(warnings)[:MOST_WARNINGS]
    page.answers = [one.as_answer() for one in measures] or [_observed_order(header, row) for row in finest.values()]
    if unfinished := [
        str(run.relative_to(folder)) for run, one in summaries.items() if one.get("status") != "finished"
    ]:
        page.warnings.insert(0, f"The run in {', '.join(unfinished)} has not finished, so only coarser grids count.")
        # An error bar from the finished grids holds all the same. A bare value would pass for the study's answer.
        if any(one.estimate.uncertainty is None for one in measures):
            page.answers = [Answer("No answer", "Not finished", "The study stopped early. Continue it with --resume.")]
    if measures and BAR_MEANING not in page.remarks:
        page.remarks.append(BAR_MEANING)
    page.study_listings = [_by_grid(measures)] if measures else []
    if rows:
        errors = _errors(header, rows)
        if not _share_a_time(sorted((folder / run).parent.glob("level-*"))):
            errors = errors._replace(note=NO_COMMON_TIME)
            page.warnings += [] if measures else [NO_COMMON_TIME]
        page.study_listings.append(errors)
    page.study_plates = study_picture(folder, "convergence", "Convergence with the spacing")
    return page


def _share_a_time(runs: list[Path]) -> bool:
    """Whether their densities could be compared at one time. Runs that are gone give no reason to doubt it."""
    with contextlib.suppress(CaseError):
        return not runs or common_time(list(map(last_snapshot, runs))) is not None or bool(latest_in_common(runs))
    return True


def _observed_order(header: list[str], row: list[str]) -> Answer:
    cells, keys = dict(zip(header, row)), header.index("spacing")
    variant = f", with {setting_of(header, row, keys)}" if keys else ""
    error = (
        f"an L\u00b9 error of {_formatted(cells.get('l1', ''), '.3g')} at a spacing of {short_cell(cells['spacing'])}"
    )
    order = _formatted(cells.get("order", ""), ".2f")
    return Answer(f"Observed order{variant}", "Unknown" if order == NO_VALUE else order, error)


def _by_grid(measures: list[Measure]) -> Listing:
    is_varied, rows = bool(measures[0].variant), []
    paths = list({one.path: one.unit for one in measures}.items())
    for variant in dict.fromkeys(one.variant for one in measures):
        own = [one for one in measures if one.variant == variant]
        for level, values in enumerate(zip(*(one.by_grid for one in own))):
            spacing = own[0].spacing * 2 ** (len(own[0].by_grid) - 1 - level)
            rows.append([*[variant] * is_varied, in_short(spacing), *(in_short(one) or NO_VALUE for one in values)])
    header = [*["Variant"] * is_varied, "Spacing", *(f"{path} ({unit})" if unit else path for path, unit in paths)]
    return Listing("Values by grid", header, rows, text_columns=int(is_varied))


def _errors(header: list[str], rows: Rows) -> Listing:
    keys, columns = header.index("spacing"), [name for name in ERROR_HEADINGS if name in header]
    forms = {name: ".6g" if name == "spacing" else ".2f" if name.startswith("order") else ".2e" for name in columns}
    cells = [[*row[:keys], *(_formatted(row[header.index(name)], forms[name]) for name in columns)] for row in rows]
    headings = [*header[:keys], *(ERROR_HEADINGS[name] for name in columns)]
    return Listing("Errors of the densities", headings, cells[:MOST_ROWS], text_columns=keys)


def _formatted(cell: str, form: str) -> str:
    return NO_VALUE if (value := number_in(cell)) is None else format(value, form)
