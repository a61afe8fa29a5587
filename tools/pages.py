"""Finding the code blocks in a page of the manual, and the comments that say how each is tested."""

import re
import textwrap
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# GitHub reads \, between dollar signs as a comma, so equations written by hand stand in math blocks.
LANGUAGES = "toml", "sh", "python", "text", "math"

MARKER = re.compile(r"<!-- *(?:(?P<printed>printed(?: roughly)?)|tested by: *(?P<tester>\S+?)) *-->")
BLOCK = re.compile(
    rf"^(?: *{MARKER.pattern}\s*\n)?(?P<fence> *```)(?P<language>[^\n]*)\n(?P<code>.*?)^ *```$", re.M | re.S
)


class PageError(Exception):
    """A page breaks the convention, or does not do what it shows."""


class Block(NamedTuple):
    place: str
    language: str
    code: str
    # Whether it claims to be what the page has printed so far.
    is_printed: bool
    # The file that tests it, if it cannot be run with its page.
    tester: str | None
    # Whether its numbers are sensitive to round-off.
    is_rough: bool


def read_blocks(page: Path) -> list[Block]:
    """The page's blocks, in order. Refuses a block or a marker that would escape the test."""
    text, blocks = page.read_text(encoding="utf-8"), []
    for found in BLOCK.finditer(text):
        line = text.count("\n", 0, found.start("fence")) + 1
        code = textwrap.dedent(found["code"])
        is_printed, is_rough = bool(found["printed"]), found["printed"] == "printed roughly"
        block = Block(f"{page.name}:{line}", found["language"], code, is_printed, found["tester"], is_rough)
        if block.language not in LANGUAGES:
            raise PageError(f"{block.place}: the language is {block.language!r}, not one of {', '.join(LANGUAGES)}")
        if block.is_printed and block.language != "text":
            raise PageError(f"{block.place}: only a text block can be marked as printed")
        if block.tester and not (ROOT / block.tester).is_file():
            raise PageError(f"{block.place}: it is tested by {block.tester}, which does not exist")
        blocks.append(block)
    if stray := re.search(r"^ *(```|<!-- *(printed|tested by)).*", prose(page), re.M):
        raise PageError(f"{page.name}: {stray[0].strip()} belongs to no block")
    return blocks


def prose(page: Path) -> str:
    """The page without its blocks."""
    return BLOCK.sub("", page.read_text(encoding="utf-8"))
