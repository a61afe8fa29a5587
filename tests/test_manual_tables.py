"""The tables of docs/how-to.md, and the commands in the manual's prose, held against the code."""

import ast
import re
import shlex

import pytest
from pages import PAGES, ROOT, prose

import nlmpi
from nlmpi.case.overrides import parse_setting
from nlmpi.cli.arguments import parse_arguments
from nlmpi.loading import bundled_cases
from nlmpi.planning.combinations import OBSTACLES, REFUSALS


def rows_under(heading):
    """The cells of the table in docs/how-to.md whose first column has this heading."""
    text = (ROOT / "docs/how-to.md").read_text(encoding="utf-8")
    table = re.search(rf"^\| {heading} \|.*\n.*\n((?:\|.*\n)+)", text, re.M)[1]
    return [line.strip("| ").split(" | ") for line in table.splitlines()]


def test_the_table_of_fast_paths_is_that_of_the_code():
    listed = {reason: set(paths.split(", ")) for _, paths, reason in rows_under("A run with")}
    assert listed == {obstacle.reason: {path.value for path in obstacle.paths} for obstacle in OBSTACLES}


def test_the_table_of_refusals_has_a_row_for_each_in_the_code():
    beginnings = [row[0].strip('"') for row in rows_under("The error begins")]
    assert len(beginnings) == len(REFUSALS)
    assert [words for words, refusal in zip(beginnings, REFUSALS) if not refusal.reason.startswith(words)] == []


@pytest.mark.slow
def test_the_quoted_warnings_are_those_of_the_code():
    nodes = [node for path in ROOT.glob("nlmpi/**/*.py") for node in ast.walk(ast.parse(path.read_bytes()))]
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    texts = [node for node in nodes if isinstance(node, ast.Constant) and node not in docstrings]
    messages = "\n".join(str(node.value) for node in texts)
    quoted = [words for row in rows_under("The warning says") for words in row[0].strip('"').split(" ... ")]
    assert [words for words in quoted if words not in messages] == []


def commands_in_prose():
    """The words after `nlmpi` in each piece of inline code."""
    codes = {code for page in PAGES for code in re.findall(r"`([^`]+)`", prose(page))}
    return sorted(found[1] for code in codes if (found := re.fullmatch(r"(?:.* -m )?nlmpi\s(.*)", code, re.S)))


@pytest.mark.slow
@pytest.mark.parametrize("text", commands_in_prose())
def test_a_command_in_prose_is_understood(text, nlmpi_command):
    words = shlex.split(text)
    is_synopsis = re.search(r"(^|\s)[A-Z]+(\s|=|$)|\.\.\.", text)
    is_mention = re.fullmatch(r"[a-z]+( --[a-z-]+)*", text) and words[0] not in bundled_cases()
    if is_synopsis or is_mention:
        command = "run" if words[0] in ("CASE", "help") else words[0]
        options = re.findall(r"--[a-z-]+", nlmpi_command("help", command))
        assert [word for word in words if word.startswith("--") and word not in options] == []
    else:
        parsed = parse_arguments(words)
        if getattr(parsed, "case", None) in bundled_cases():
            warnings = nlmpi.load(parsed.case, dict(map(parse_setting, parsed.set))).warnings
            assert [warning for warning in warnings if "has no effect" in warning] == []
