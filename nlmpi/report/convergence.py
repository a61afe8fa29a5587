"""What a convergence study has found, as printed lines, CSV, LaTeX, JSON and a picture."""

import json
from pathlib import Path
from typing import Any

from nlmpi.output.atomic import write_text, writing
from nlmpi.output.folder import is_foreign
from nlmpi.report.console import table
from nlmpi.report.latex import LATEX_HEADER, latex_table
from nlmpi.report.streams import say, warn
from nlmpi.report.style import drawing_after_a_run
from nlmpi.study.estimates import Estimate, described
from nlmpi.study.findings import IN_PRINT, Findings
from nlmpi.study.measures import unit_of
from nlmpi.study.tables import shown, write_table

ESTIMATES, ERRORS, LATEX = "estimate.json", "convergence.csv", "convergence.tex"
# The first five are the columns of the first release, in its order.
COLUMNS = "spacing", "l1", "order", "l2", "max", "order_l2", "order_max"


def remove_findings(folder: Path) -> None:
    """Remove what an earlier study has found, which would be out of date if this one stopped early."""
    drawn = [folder / name for name in ("convergence.png", "convergence.pdf", "convergence.svg", "report.html")]
    stale = [path for path in drawn if not is_foreign(path)]
    if (folder / "level-0").is_dir() or (folder / "variant-0").is_dir():
        stale += [folder / ESTIMATES, folder / ERRORS]
    if not _is_users_latex(folder / LATEX):
        stale.append(folder / LATEX)
    with writing(folder):
        for path in stale:
            path.unlink(missing_ok=True)


def _is_users_latex(path: Path) -> bool:
    return path.exists() and not (path.is_file() and path.read_bytes().startswith(LATEX_HEADER.encode()))


def write_findings(findings: list[Findings], folder: Path, kind: str) -> None:
    """Print and save the errors, and then the error bars. `kind` is that of the picture's file."""
    written = _write_errors(findings, folder, kind) if any(one.errors for one in findings) else []
    if findings[0].estimates:
        saved = {one.name: {path: _as_json(one, path) for path in one.estimates} for one in findings}
        write_text(folder / ESTIMATES, json.dumps(saved.get("", saved), indent=2, ensure_ascii=False) + "\n")
        written.append(folder / ESTIMATES)
        for line in answers_in(saved.get("", saved)):
            say(line)
    if written:
        say(f"wrote {', '.join(path.name for path in written)} in {folder}")


def _write_errors(findings: list[Findings], folder: Path, kind: str) -> list[Path]:
    keys = list(findings[0].values)
    rows = [(list(one.values.values()), row) for one in findings for row in one.rows()]
    write_table(folder / ERRORS, [[*keys, *COLUMNS], *([*values, *map(row.get, COLUMNS)] for values, row in rows)])
    written = [folder / ERRORS]
    printed = [
        [*map(shown, values), *("" if number is None else f"{number:.5g}" for number in row.values())]
        for values, row in rows
    ]
    say(table([[*keys, *IN_PRINT], *printed]))
    if _is_users_latex(folder / LATEX):
        warn(f"{folder / LATEX} was not written by nlmpi, so it is left as it is")
    else:
        write_text(folder / LATEX, latex_table({one.name: [[*row.values()] for row in one.rows()] for one in findings}))
        written.append(folder / LATEX)
    with drawing_after_a_run():
        from nlmpi.report.orders import draw_orders

        written += filter(None, [draw_orders([one for one in findings if one.errors], folder / f"convergence.{kind}")])
    return written


def _as_json(findings: Findings, path: str) -> dict[str, Any]:
    return findings.estimates[path]._asdict() | {
        "spacing": findings.spacings[-1],
        "unit": unit_of(path, findings.cases[0].units),
        "by_grid": findings.by_grid[path],
    }


def answers_in(saved: dict[str, Any], variant: str = "") -> list[str]:
    """A line for each estimate in the content of estimate.json, which has one more level under --vary."""
    lines = []
    for key, entry in saved.items():
        if "uncertainty" in entry:
            found = Estimate(*(entry[name] for name in Estimate._fields))
            lines.append(variant + described(key, found, entry["unit"]))
        else:
            lines += answers_in(entry, f"{key}: ")
    return lines
