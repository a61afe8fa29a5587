"""The text of docs/gallery.md. It depends on the case files alone, and needs no run."""

# ruff: noqa: E501, RUF001

import itertools
import math
import re
import shlex
import textwrap

from documents import anchor, table

import nlmpi
from exhibits.equations import equation_lines
from exhibits.subjects import SUBJECTS, subject_of
from exhibits.typesetting import displayed
from exhibits.views import VIEWS, View, commands
from nlmpi.case.grid import SIDES
from nlmpi.case.spec import Boundary, Case
from nlmpi.case.text import parse_toml
from nlmpi.loading import bundled_cases

LINE_LENGTH = 125
# A case's opening comment describes it, and then has paragraphs that start with a label, such as "Cost:".
LABEL = re.compile(r"^(Check|Cost|Model|Tests|Variants): ", re.M)
# Case files are plain ASCII.
SPELLINGS = {"Buerger": "Bürger", "Goettlich": "Göttlich", "Koetz": "Kötz", "Juelich": "Jülich", "Lecureux": "Lécureux"}
SPELLINGS |= {"eta": "η", "rho": "ρ", "pi": "π", "sqrt": "√"}
INTRODUCTION = """# Gallery

This page shows every case that is bundled with nlmpi: its picture, its equation, and the command that runs it. To start on a
problem of your own, find the nearest case, copy it with `nlmpi init NAME`, and edit the copy. `nlmpi cases` lists the names.

{index}

Each case file begins with its source, its cost and its variants. The papers are listed under [sources](sources.md).
After a run, `nlmpi plot FOLDER` draws the result. `tools/gallery.py` writes this page, and draws each picture from the command
below it. In the maps, solids are grey, exits and inflows are green, stairs are purple, and gauges and outlets are red.

In the equations, **1**[...] is 1 where the condition holds, and 0 elsewhere. Ω is the domain. A kernel w is 0 outside the
interval or box that is given, and ∝ means that it is scaled to have the integral 1. The star is the weighted integral

$$
(w \\star \\varphi)(x) = \\int w(z) \\varphi(x + z) \\thinspace dz
$$

so a kernel on [0, η] looks ahead by the distance η.
"""


def as_markdown(text: str) -> str:
    text = re.sub(r"[A-Za-z]+", lambda word: SPELLINGS.get(word[0], word[0]), " ".join(text.split()))
    text = re.sub(r"docs/([\w-]+\.md)", r"[\1](\1)", text)
    return text.replace("*", "·").replace("^2", "²")


def paragraph(text: str) -> str:
    return textwrap.fill(text, LINE_LENGTH, break_long_words=False, break_on_hyphens=False)


def description(source: str) -> str:
    """The opening comment up to its first label, and what it says under "Check:"."""
    comment = itertools.takewhile(lambda line: line.startswith("#"), source.splitlines())
    opening, *labelled = LABEL.split("\n".join(line.removeprefix("#").strip() for line in comment))
    check = dict(zip(labelled[::2], labelled[1::2])).get("Check", "")
    return as_markdown(f"{opening} {check[:1].upper()}{check[1:]}")


def boundaries(case: Case) -> str:
    def kind(side: Boundary) -> str:
        given = ", ".join(map(repr, side.values if side.kind == "value" else side.fluxes))
        return f"{side.kind} {given}".strip()

    kinds = [kind(side) for side in case.boundaries[: 2 * case.grid.dimensions]]
    if len(set(kinds)) == 1:
        return f"Boundary conditions: {kinds[0]} on every side."
    return f"Boundary conditions: {', '.join(f'{one} at the {side}' for side, one in zip(SIDES, kinds))}."


def set_up(case: Case, view: View) -> str:
    """The grid, the final time and the boundaries, and how the picture's run differs."""
    grid = case.grid
    cells = " × ".join(f"{count:,}" for count in grid.cells[: grid.dimensions])
    end = f"t = {case.time.end:g} {case.units.get('time', '')}".strip()
    if case.units:
        text = f"The case has {math.prod(grid.cells):,} cells of {grid.spacing[0]:g} {case.units['length']}"
    else:
        domain = " × ".join(f"[{grid.low[axis]:g}, {grid.high[axis]:g}]" for axis in grid.axes)
        text = f"The case has {cells} cells on {domain}"
    text += f", and runs to {end}{'' if case.time.until is None else ' at the latest'}."
    if not case.units:
        text += f" {boundaries(case)}"
    keys = {setting.partition("=")[0] for setting in view.settings}
    savings = {"grid.spacing": "uses a coarser grid", "time.end": "stops earlier"}
    if changes := [words for key, words in savings.items() if key in keys]:
        text += f" The picture's command {' and '.join(changes)}."
    return text


def entry(name: str, source: str) -> str:
    case = nlmpi.load(bundled_cases()[name])
    typed = "\n".join(shlex.join(["nlmpi", *words]) for words in commands(name).values())
    return f"""### `{name}`

**{as_markdown(case.title)}**

{paragraph(description(source))}

![{as_markdown(case.title)}](images/gallery/{name}.png)

{displayed(equation_lines(case, parse_toml(source, name)))}

{paragraph(set_up(case, VIEWS.get(name, View())))}

<!-- tested by: tests/test_gallery.py -->
```sh
{typed}
```
"""


def page_text() -> str:
    sources = {name: path.read_text(encoding="utf-8") for name, path in bundled_cases().items()}
    subjects = {name: subject_of(name, parse_toml(source, name)) for name, source in sources.items()}
    index, sections = [], []
    for subject in SUBJECTS:
        names = [name for name in sources if subjects[name] is subject]
        links = ", ".join(f"[`{name}`](#{name})" for name in names)
        index.append([f"[{subject.heading}](#{anchor(subject.heading)})", links])
        sections += [
            f"## {subject.heading}\n\n{subject.introduction}\n",
            *(entry(name, sources[name]) for name in names),
        ]
    return "\n".join([INTRODUCTION.format(index=table(["Subject", "Cases"], index)), *sections])
