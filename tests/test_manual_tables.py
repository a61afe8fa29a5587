"""The tables of docs/how-to.md, and the commands in the manual's prose, held against the code."""

import ast
import re
import shlex

import pytest
from pages import PAGES, ROOT, prose

import nlmpi
from nlmpi.case.overrides import parse_setting
from nlmpi.cli import arguments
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


def whole_commands_in_prose():
    """The words after `nlmpi`. A synopsis has placeholders in capitals, and a mention names no case or folder."""
    for page in PAGES:
        for code in re.findall(r"`([^`]+)`", prose(page)):
            if found := re.fullmatch(r"(?:.* -m )?nlmpi\s(.*)", code, re.S):
                words = shlex.split(found[1])
                rest = words[words[0] in arguments.COMMANDS :]
                is_synopsis = re.search(r"\b[A-Z]{2,}\b|\s[A-Z](\s|$)|\.\.\.", code)
                if rest and not rest[0].startswith("-") and words[0] != "help" and not is_synopsis:
                    yield pytest.param(words, id=f"{page.stem}: {found[1]}")


@pytest.mark.slow
@pytest.mark.parametrize("words", list(whole_commands_in_prose()))
def test_a_command_in_prose_is_understood(words, monkeypatch):
    monkeypatch.setattr(arguments, "release_stop_signals", lambda: None)
    parsed = arguments.parse_arguments(words)
    assert callable(parsed.command())
    if words[0] == "init":
        assert parsed.name in bundled_cases()
    elif getattr(parsed, "case", None) in bundled_cases():
        warnings = nlmpi.load(parsed.case, dict(map(parse_setting, parsed.set))).warnings
        assert [warning for warning in warnings if "has no effect" in warning] == []
