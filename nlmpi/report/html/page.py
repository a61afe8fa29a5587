"""report.html: a run, a sweep, a search or a convergence study as one file that needs no network."""

import re
from pathlib import Path

import jinja2

from nlmpi.errors import CaseError
from nlmpi.output.atomic import write_text
from nlmpi.output.folder import Folder, is_foreign
from nlmpi.report.html.content import Page
from nlmpi.report.html.run_page import page_of_run
from nlmpi.report.html.study_page import is_study, page_of_study
from nlmpi.version import __version__

# Paper has no slider, so it gets this many snapshots.
PRINTED_FRAMES = 4


def write_report(folder: Path) -> Path:
    path = folder / "report.html"
    if is_foreign(path):
        raise CaseError(f"{path} was not written by nlmpi; move it")
    page = page_of_study(folder) if is_study(folder) and not Folder(folder).snapshots() else page_of_run(folder)
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    templates.filters["pieces"] = _pieces
    text = templates.get_template("page.html").render(page=page, printed=_printed_frames(page), version=__version__)
    write_text(path, text)
    return path


def _printed_frames(page: Page) -> set[int]:
    """Evenly spread. The frame that the page opens with takes the place of the nearest of them."""
    spread = {round((len(page.frames) - 1) * index / (PRINTED_FRAMES - 1)) for index in range(PRINTED_FRAMES)}
    return spread - {min(spread, key=lambda index: abs(index - page.opening_frame))} | {page.opening_frame}


def _pieces(heading: str) -> list[str]:
    """A heading, split where a narrow column may break a dotted key."""
    return re.split(r"(?<=[._])(?=\D)", heading)
