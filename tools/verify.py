"""Rerun the five papers' experiments and rewrite docs/verification.md. It takes about a quarter of an hour."""

import argparse
import importlib
import re

from documents import DOCS, anchor, table
from papers.comparison import TOLERANCE

PAPERS = "rossi", "aggarwal", "beckers", "blandin", "buerger"
INTRODUCTION = """# Verification

The numerical experiments of five papers are bundled with nlmpi. This page sets our results beside the tables that those
papers print. The papers are listed under [sources](sources.md).

{summary}

A table **reproduces** if each of our values is within {tolerance:.0%} of the printed one. The summary gives the largest
difference. **Fitted** means that we needed settings that the paper does not state, or states differently. We found
them by matching the printed table, and the authors have not confirmed them. Each section lists its fitted settings.

In the papers' tables below, an entry "a / b" is our value, then the printed value.
`tools/env python tools/verify.py` writes this page from fresh runs, and the test suite repeats the coarse rows.
"""


def link_to(section: str) -> str:
    """The authors of a section's paper, as a link to that section."""
    heading = section.partition("\n")[0].removeprefix("## ")
    return f"[{heading.partition(':')[0]}](#{anchor(heading)})"


def read_page(text: str) -> tuple[dict[str, str], dict[str, list[list[str]]]]:
    """Each paper's section, and its rows of the summary, from the page as it stands."""
    opening, *parts = re.split(r"\n(?=## )", text)
    sections = dict(zip(PAPERS, parts, strict=True))
    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in opening.splitlines() if line.startswith("|")]
    return sections, {paper: [row for row in rows if row[0] == link_to(sections[paper])] for paper in PAPERS}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("papers", nargs="*", help=f"rerun only these, of: {' '.join(PAPERS)}")
    chosen, page = parser.parse_args().papers, DOCS / "verification.md"
    sections, audits = read_page(page.read_text(encoding="utf-8")) if chosen else ({}, {})
    for paper in chosen or PAPERS:
        print(paper, flush=True)
        report = importlib.import_module(f"papers.{paper}").report()
        sections[paper] = report.text
        audits[paper] = [[link_to(report.text), *row] for row in report.audit]
    summary = table(["Paper", "Table", "Outcome", "Settings"], [row for rows in audits.values() for row in rows])
    opening = INTRODUCTION.format(summary=summary, tolerance=TOLERANCE)
    page.write_text("\n".join([opening, *sections.values()]), encoding="utf-8")
