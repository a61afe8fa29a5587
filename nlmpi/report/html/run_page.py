"""The report of one run. A study's report shows a run too: its best, its finest or its first."""

import shlex
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from nlmpi.case.spec import Case
from nlmpi.output.folder import Folder
from nlmpi.report.console import duration
from nlmpi.report.drawing import PAGE_DPI, rendered
from nlmpi.report.html.answers import answers_of, path_to_refine, remarks_on
from nlmpi.report.html.assumptions import assumptions_of, equations_of, has_model, scheme_fact
from nlmpi.report.html.content import Fact, Page, Plate, case_text, embedded, with_unit
from nlmpi.report.html.error_bars import BAR_MEANING, measures_of_run
from nlmpi.report.html.listings import mass_listing, result_listings
from nlmpi.report.pictures import Pictures
from nlmpi.study.folder import read_json

MOST_FRAMES = 30
CASE_IS_GONE = "The case cannot be read, as when an input file is gone, so the assumptions and geometry are missing."


def page_of_run(folder: Path, has_pictures: bool = True) -> Page:
    pictures = Pictures(folder)
    case, summary = pictures.case, _summary(pictures)
    page = Page(case.title if case else folder.absolute().name, case=case_text(Folder(folder).case))
    page.answers = answers_of(case, summary)
    page.remarks = remarks_on(case, summary)
    page.warnings = [*summary.get("warnings", []), *([] if case else [CASE_IS_GONE])]
    page.solver = _solver_facts(case, summary)
    if summary["status"] == "finished":
        _add_error_bars(page, folder, case, summary)
    else:
        page.results_heading = with_unit(f"The unfinished run, up to t = {summary['time']:g}", case, "time")
    if case:
        page.assumptions = assumptions_of(case, summary)
        page.solver_equations = equations_of(case) if has_model(case) else []
        page.listings = result_listings(case, summary) if "gauges" in summary else []
    if "mass" in summary:
        (page.solver_listings if case and has_model(case) else page.listings).append(mass_listing(summary))
    if has_pictures:
        _add_pictures(page, pictures, summary)
    return page


def _summary(pictures: Pictures) -> dict[str, Any]:
    """Until a run ends, its summary has the time at which it began."""
    saved = read_json(Folder(pictures.folder).summary)
    summary = saved if isinstance(saved, dict) and "status" in saved else {"status": "unknown"}
    if summary["status"] in ("running", "unknown"):
        return summary | {"time": float(pictures.results.times[-1])}
    return summary


def _add_error_bars(page: Page, folder: Path, case: Case | None, summary: dict[str, Any]) -> None:
    if measured := [one.as_answer() for one in measures_of_run(folder)]:
        paths = {one.path for one in measured}
        page.answers = measured + [one for one in page.answers if one.path not in paths]
        page.remarks.append(BAR_MEANING)
    elif case:
        path = path_to_refine(case, summary, page.answers)
        page.error_bar_command = f"nlmpi converge CASE --measure {shlex.quote(path)}"


def _plate(caption: str, figure: Figure, note: str = "") -> Plate:
    return Plate(caption, embedded(rendered(figure, PAGE_DPI)), note)


def _add_pictures(page: Page, pictures: Pictures, summary: dict[str, Any]) -> None:
    case = pictures.case
    if layout := pictures.layout():
        page.maps.append(_plate("Layout, with the density at the start", layout))
    page.maps += [_plate(*one) for one in pictures.each_map()]
    page.frames = [Plate(time.strip(), embedded(image)) for time, image in pictures.frames(MOST_FRAMES, PAGE_DPI)]
    page.opening_frame = len(page.frames) - 1
    curves = _plate("Gauges or masses, extremes and total variation over time", pictures.curves())
    if case and has_model(case):
        page.curves, page.solver_plates = [_plate("Counts and flows over time", pictures.counts())], [curves]
        # A belt often starts empty and a building ends so. The fullest moment says most.
        page.opening_frame = pictures.frame_nearest(summary.get("peak", {}).get("time", 0), MOST_FRAMES)
    else:
        page.curves = [curves]


def _solver_facts(case: Case | None, summary: dict[str, Any]) -> list[Fact]:
    facts = [scheme_fact(case)] if case and has_model(case) else []
    if "seconds" in summary:
        took = f"{duration(summary['seconds']['total'])}, at {summary['cells_per_second']:.3g} cells a second"
        facts.append(("Steps", f"{summary['steps']}, to t = {summary['time']:g}. The last job took {took}."))
    if "tiles" in summary:
        tiles, cells = (" \u00d7 ".join(map(str, summary[key])) for key in ("tiles", "cells"))
        facts.append(("Ranks", f"{summary['ranks']}, with {tiles} tiles on {cells} cells."))
    if methods := summary.get("convolution_detail") or summary.get("convolution"):
        facts.append(("Convolution", ", ".join(f"{term}: {method}" for term, method in methods.items())))
    if versions := summary.get("versions"):
        facts.append(("Versions", ", ".join(f"{name} {number}" for name, number in versions.items())))
    return facts
