"""What a report says, as plain text and embedded pictures. page.html lays it out, and escapes all of it."""

import base64
import io
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from PIL import Image

from nlmpi.case.spec import Case
from nlmpi.formula.expr import Expr
from nlmpi.formula.printer import without_round_off

# A picture over this size is speckled. It becomes a JPEG of this width, which keeps a report small enough to mail.
MOST_PNG_BYTES, JPEG_PIXELS = 200_000, 700
# A schedule or a model's formula can fill pages. The case file at the report's end has it in full.
LONGEST_FORMULA = 400
LONGEST_CASE = 1_000_000
SCHEDULE = re.compile(r"schedule_[0-9a-f]+\(t\)")
# A schedule that starts at t = 0 is written as "1 and t < 8".
ALWAYS_AND = re.compile(r"(^|\()1 and ")
NO_VALUE = "\u2013"

# A label and a text.
Fact = tuple[str, str]


class Answer(NamedTuple):
    """A figure that the report leads with. `path` leads to it in the summary."""

    label: str
    value: str
    note: str = ""
    path: str = ""


class Listing(NamedTuple):
    """A table. Its first `text_columns` hold words, and the others numbers."""

    caption: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""
    text_columns: int = 1
    # The index of a row that stands out.
    marked: int | None = None


class Plate(NamedTuple):
    """A picture, as a data URL."""

    caption: str
    source: str
    note: str = ""


@dataclass
class Assumptions:
    """`origin` says of which run of a study they are."""

    facts: list[Fact] = field(default_factory=list)
    equations: list[str] = field(default_factory=list)
    listings: list[Listing] = field(default_factory=list)
    origin: str = ""


@dataclass
class Page:
    """The parts of a report, in the order in which they are shown."""

    title: str
    subtitle: str = ""
    # What a study set out to do.
    purpose: list[Fact] = field(default_factory=list)
    answers: list[Answer] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    # The command that would give an error bar, if there is none.
    error_bar_command: str = ""
    warnings: list[str] = field(default_factory=list)
    study_plates: list[Plate] = field(default_factory=list)
    study_listings: list[Listing] = field(default_factory=list)
    assumptions: Assumptions = field(default_factory=Assumptions)
    results_heading: str = "Results"
    listings: list[Listing] = field(default_factory=list)
    maps: list[Plate] = field(default_factory=list)
    frames: list[Plate] = field(default_factory=list)
    opening_frame: int = 0
    curves: list[Plate] = field(default_factory=list)
    solver: list[Fact] = field(default_factory=list)
    solver_equations: list[str] = field(default_factory=list)
    solver_listings: list[Listing] = field(default_factory=list)
    solver_plates: list[Plate] = field(default_factory=list)
    case: str = ""


def embedded(image: Image.Image) -> str:
    """The picture as a data URL."""
    image = image.convert("RGB")
    image.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(content := io.BytesIO(), "PNG")
    if content.tell() <= MOST_PNG_BYTES * max(image.height / image.width, 1):
        return data_url("png", content.getvalue())
    image.thumbnail((JPEG_PIXELS, image.height))
    image.save(content := io.BytesIO(), "JPEG", quality=60)
    return data_url("jpeg", content.getvalue())


def data_url(kind: str, content: bytes) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


def case_text(path: Path) -> str:
    return path.read_text(encoding="utf-8", errors="replace")[:LONGEST_CASE] if path.is_file() else ""


def unit(case: Case | None, *kinds: str) -> str:
    """Such as "people/s" for "amount" and "time". It is empty unless the case names them all."""
    units = case.units if case else {}
    return "/".join(units[kind] for kind in kinds) if units.keys() >= set(kinds) else ""


def with_unit(text: str, case: Case | None, *kinds: str) -> str:
    return f"{text} {unit(case, *kinds)}".rstrip()


def heading(text: str, case: Case | None, *kinds: str) -> str:
    """A column's heading, with its unit in brackets."""
    return f"{text} ({unit(case, *kinds)})" if unit(case, *kinds) else text


def digits(value: float | None, count: int = 4) -> str:
    """A number to so many significant digits. One in the thousands keeps its whole part."""
    if value is None:
        return NO_VALUE
    return f"{value:.0f}" if 10**count <= abs(value) + 0.5 < 1e9 else f"{value + 0:.{count}g}"


def decimals(value: float | None, count: int = 1) -> str:
    return NO_VALUE if value is None else f"{round(value, count) + 0:.{count}f}"


def shortened(text: str) -> str:
    """A formula without the round-off in its numbers, and cut if it is very long."""
    text = without_round_off(ALWAYS_AND.sub(r"\1", text))
    return text if len(text) <= LONGEST_FORMULA else f"{text[:LONGEST_FORMULA]} \u2026"


def with_schedule_names(case: Case, text: str) -> str:
    """Long schedules and random stops are printed by a digest. This gives them their names in the case."""
    if "schedule_" in text:
        for label, formula in (case.scope | case.variable_columns).items():
            if SCHEDULE.fullmatch(str(formula)):
                text = text.replace(str(formula), label)
    return text


def formula_text(formula: Expr, written: object = None) -> str:
    """Its value if it is a number. Else as it was `written`, if that is known, which keeps its names."""
    return digits(formula.value, 6) if formula.is_number else shortened(str(formula if written is None else written))
