"""docs/gallery.md, held against the bundled cases."""

import re
import shlex

import pytest
from documents import DOCS
from exhibits.equations import equation_lines
from exhibits.page import description, page_text
from exhibits.typesetting import latex, parse

import nlmpi
from nlmpi.loading import bundled_cases

PAGE = (DOCS / "gallery.md").read_text(encoding="utf-8")
COMMANDS = [line for block in re.findall(r"```sh\n(.*?)```", PAGE, re.S) for line in block.splitlines()]
# The share of each run that is made: a step or a few.
SHARE_OF_THE_RUN = 1e-3


def test_every_bundled_case_has_its_section_its_command_and_its_picture():
    names = sorted(bundled_cases())
    assert sorted(re.findall(r"^### `(\w+)`", PAGE, re.M)) == names
    assert sorted({command.split()[1] for command in COMMANDS}) == names
    assert sorted(re.findall(r"\(images/gallery/(\w+)\.png\)", PAGE)) == names
    assert sorted(path.stem for path in (DOCS / "images" / "gallery").iterdir()) == names


@pytest.mark.slow
def test_the_page_is_what_the_tool_writes():
    assert page_text() == PAGE, "run tools/gallery.py with the names of the changed cases, or with --text"


@pytest.mark.slow
@pytest.mark.parametrize("command", COMMANDS)
def test_the_command_runs(command, nlmpi_command):
    program, name, *words = shlex.split(command)
    end = SHARE_OF_THE_RUN * nlmpi.load(name).time.end
    nlmpi_command(name, *words, "--set", f"time.end={end}", "output.picture=false")
    results = nlmpi.open_results(words[words.index("-o") + 1] if "-o" in words else name)
    assert (program, results.times[-1]) == ("nlmpi", pytest.approx(end))


@pytest.mark.parametrize(
    ("formula", "typeset"),
    [
        ("a - (b - c)", "a - (b - c)"),
        ("a*(b + c)*-d", r"a\,(b + c)\,(-d)"),
        ("-x**2 + (-x)^2", "-x^{2} + (-x)^{2}"),
        ("(a/b)**2*2", r"\left(\frac{a}{b}\right)^{2} \cdot 2"),
        ("lambda*A_x*u1", r"\lambda\,\partial_x A\,u_{1}"),
        ("0 < x <= 1 and (y > 0 or t > 1)", r"\mathbf{1}[0 \lt x \le 1,\ (y \gt 0 \text{ or } t \gt 1)]"),
    ],
)
def test_formulas_keep_their_meaning_in_latex(formula, typeset):
    assert latex(parse(formula)) == typeset


def test_an_equation_shows_the_branch_and_the_parameters_that_the_case_uses():
    tables = {
        "grid": {"x": [0, 1], "cells": [10]},
        "parameters": {"eta": 0.2, "wide": 0, "unused": 3},
        "nonlocal": {"A": {"kernel": "where(wide, unused, eta - x)", "support": [[0, "eta"]], "normalize": True}},
        "density": {"u": {"initial": "x", "transport": [{"velocity": ["1 - A"]}], "source": "-u"}},
        "time": {"end": 1},
    }
    assert equation_lines(nlmpi.load(tables), tables) == [
        r"\partial_t u + \partial_x \left(u\,(1 - A)\right) = -u",
        r"A = w \star u",
        r"w(x) \propto \eta - x \quad \text{on } [0, \eta]",
        "u(0, x) = x",
        r"\eta = 0.2",
    ]


def test_no_equation_holds_what_markdown_would_alter():
    """That is an escaped sign, the start of an emphasis, a link or a tag."""
    equations = re.findall(r"^\$\$\n(.*?)^\$\$", PAGE, re.M | re.S)
    assert len(equations) > len(bundled_cases())
    assert re.findall(r"\\[^A-Za-z ]|\W_\S|\]\(|[*<>]", "".join(equations)) == []


def test_a_description_takes_the_check_and_leaves_the_cost():
    source = "# Waves of\n# length 2*pi.\n# Check: they grow.\n# Cost: little.\ntitle = 'a'\n# Other remarks."
    assert description(source) == "Waves of length 2·π. They grow."
