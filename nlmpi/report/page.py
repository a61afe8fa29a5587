"""report.html: a run, a sweep, a search or a convergence study as one file that needs no network."""

import base64
import csv
import io
from dataclasses import dataclass, field
from pathlib import Path

import jinja2
from PIL import Image

from nlmpi.errors import CaseError
from nlmpi.output.atomic import write_text
from nlmpi.output.folder import STUDY, Folder, is_foreign
from nlmpi.report.console import closing_line, law_line, outcome_lines, outcome_tables
from nlmpi.report.convergence import ESTIMATES, answers_in
from nlmpi.report.drawing import rendered
from nlmpi.report.pictures import Pictures
from nlmpi.study.folder import read_definition, read_json
from nlmpi.study.tables import in_short, read_table
from nlmpi.version import __version__

# A frame takes at most about 400 kB, however large the grid.
MOST_FRAMES, MOST_ROWS = 30, 2000


@dataclass
class Page:
    """All text is the user's or the summary's, and the template escapes it. Pictures are data URLs, by heading."""

    title: str
    answers: list[str]
    warnings: list[str] = field(default_factory=list)
    table: list[list[str]] = field(default_factory=list)
    outcome_tables: list[list[list[str]]] = field(default_factory=list)
    layout: str = ""
    frames: list[tuple[str, str]] = field(default_factory=list)
    pictures: dict[str, str] = field(default_factory=dict)
    case: str = ""
    versions: dict[str, str] = field(default_factory=dict)


def write_report(folder: Path) -> Path:
    path = folder / "report.html"
    if is_foreign(path):
        raise CaseError(f"{path} was not written by nlmpi; move it")
    page = _of_study(folder) if (folder / STUDY).exists() or (folder / "convergence.csv").exists() else _of_run(folder)
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True, trim_blocks=True
    )
    write_text(path, templates.get_template("page.html").render(page=page, version=__version__))
    return path


def _embedded(image: Image.Image) -> str:
    small = image.convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    small.save(content := io.BytesIO(), "PNG")
    if content.tell() > 300_000:
        image.convert("RGB").save(content := io.BytesIO(), "JPEG", quality=60)
    kind = "png" if content.getvalue().startswith(b"\x89PNG") else "jpeg"
    return f"data:image/{kind};base64,{base64.b64encode(content.getvalue()).decode()}"


def _of_run(folder: Path) -> Page:
    pictures = Pictures(folder)
    summary, case = pictures.results.summary, pictures.case
    answers = [f"{summary['status']} at t = {summary['time']:g}" + f": {summary.get('error')}" * ("error" in summary)]
    if "mass" in summary:
        # A summary from an earlier release lacks what the lines of a newer case would ask of it.
        lines = outcome_lines(case, summary) if case and "remaining" in summary else []
        gauges = [] if lines else [f"{name} = {gauge['value']:.6g}" for name, gauge in summary["gauges"].items()]
        answers = [*lines, *gauges, closing_line(summary)]
    if case and case.rating:
        answers.insert(max(len(answers) - 1, 1), law_line(case, case.rating))
    unfinished = [f"This run has not finished: its status is {summary['status']}."] * (summary["status"] != "finished")
    drawn = {"Level of service and queues": pictures.maps(), "Curves": pictures.curves()}
    return Page(
        title=case.title if case else folder.absolute().name,
        answers=answers,
        warnings=unfinished + summary.get("warnings", []),
        outcome_tables=outcome_tables(case, summary) if case and "remaining" in summary else [],
        layout=_embedded(rendered(layout)) if (layout := pictures.layout()) else "",
        frames=[(time, _embedded(image)) for time, image in pictures.frames(MOST_FRAMES)],
        pictures={heading: _embedded(rendered(figure)) for heading, figure in drawn.items() if figure},
        case=Folder(folder).case.read_text(encoding="utf-8")[:1_000_000],
        versions=summary["versions"],
    )


def _of_study(folder: Path) -> Page:
    kinds = {"sweep": "Sweep", "trials": "Search", "convergence": "Errors"}
    if (kind := next((kind for kind in kinds if (folder / f"{kind}.csv").exists()), None)) is None:
        raise CaseError(f"the study in {folder} has no table yet; let it end, or continue it with --resume")
    header, *rows = _study_table(folder / f"{kind}.csv")
    saved = map(read_json, sorted(folder.glob("**/summary.json")))
    summaries = (summary for summary in saved if isinstance(summary, dict))
    first = next(summaries, {})
    title = read_definition(folder)["title"] if kind != "convergence" else ""
    page = Page(
        title or folder.absolute().name, [], table=[header, *(list(map(_short, row)) for row in rows[:MOST_ROWS])]
    )
    if kind == "convergence":
        finest = ", ".join(f"{name} {_short(value)}" for name, value in zip(header, rows[-1]) if value)
        page.answers = [*_error_bars(folder), finest]
        warnings = (text for summary in (first, *summaries) for text in summary.get("warnings", []))
        page.warnings = list(dict.fromkeys(warnings))[:50]
    else:
        statuses = [row[-3] for row in rows]
        page.answers = [", ".join(f"{statuses.count(status)} {status}" for status in dict.fromkeys(statuses))]
        page.warnings = [f"{row[-1]}: {row[-2]}" for row in rows if row[-2]][:50]
        page.table = [row[:-2] + row[-1:] for row in page.table]
    if (best := folder / "best.json").exists():
        if not isinstance(values := read_json(best), dict):
            raise _damaged(best)
        page.answers[:0] = [f"{key} = {in_short(value)}" for key, value in values.items()]
    if (picture := folder / f"{kind}.png").exists() and not is_foreign(picture):
        page.pictures = {kinds[kind]: _embedded(Image.open(picture))}
    elif (picture := folder / f"{kind}.svg").exists() and not is_foreign(picture):
        page.pictures = {kinds[kind]: f"data:image/svg+xml;base64,{base64.b64encode(picture.read_bytes()).decode()}"}
    cases = [*folder.glob("best.toml"), *sorted(folder.glob("runs/*/case.toml")), *folder.glob("**/level-0/case.toml")]
    page.case = cases[0].read_text(encoding="utf-8")[:1_000_000] if cases else ""
    page.versions = first.get("versions", {})
    return page


def _study_table(path: Path) -> list[list[str]]:
    """The header and the rows. Every kind of study has a row, and at least three columns."""
    try:
        table = read_table(path)
    except (UnicodeError, csv.Error):
        raise _damaged(path) from None
    if len(table) < 2 or min(map(len, table)) < 3:
        raise _damaged(path)
    return table


def _damaged(path: Path) -> CaseError:
    return CaseError(f"{path} is damaged; run the study again with --resume, which writes it anew")


def _error_bars(folder: Path) -> list[str]:
    if not (path := folder / ESTIMATES).exists():
        return []
    try:
        return answers_in(read_json(path))
    except (AttributeError, KeyError, TypeError):
        raise _damaged(path) from None


def _short(cell: str) -> str:
    try:
        return in_short(float(cell))
    except ValueError:
        return cell
