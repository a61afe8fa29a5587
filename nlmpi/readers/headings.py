"""What the headings of a table of positions say: which columns hold x, y, the time and the id, and in what unit."""

import re
from dataclasses import dataclass

from nlmpi.errors import CaseError, quote
from nlmpi.readers.time_headings import TIME

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}
OTHER_UNITS = "km dm um \u00b5m \u03bcm nm px pix pixel pixels ft feet foot in inch inches yd deg degrees".split()
# Words that leave the meaning of x or y as it is.
POSITION_WORDS = "position pos coordinates coordinate coords coord koordinate location loc centroid centre center"
GLUED_WORD = re.compile(rf"(?:({POSITION_WORDS.replace(' ', '|')})([xy])|([xy])({POSITION_WORDS.replace(' ', '|')}))")
FRAME = re.compile(r"(?:frames?|fr|frm)(?:id|no|nr|num(?:ber)?|index|idx)?")
IDENTITY = re.compile(r"\w*id|name|label|track|part|particle|person|ped|pedestrian|agent")


@dataclass(frozen=True)
class Columns:
    """The places of the columns that matter, among `count`.

    `moment` holds a frame number or, if `is_time`, a time. `guessed` has the headings of x and y if they say more
    than a position and its unit, as head_x does.
    """

    count: int
    x: int
    y: int
    moment: int | None = None
    is_time: bool = False
    identity: int | None = None
    units: tuple[str, ...] = ()
    guessed: tuple[str, ...] = ()


def columns_named_by(cells: list[str]) -> Columns | None:
    """The columns that a row of headings names, if x and y are among them. Of rivals, the plainest counts."""
    words = [_words(cell) for cell in cells]
    x, y = (_plainest(words, axis, other) for axis, other in ("xy", "yx"))
    if x is None or y is None:
        return None
    joined = ["".join(heading) for heading in words]
    frame, time = _place(FRAME, joined, x, y), _place(TIME, joined, x, y)
    rivals = words.count(words[x]) > 1 or words.count(words[y]) > 1
    return Columns(
        count=len(cells),
        x=x,
        y=y,
        moment=time if frame is None else frame,
        is_time=frame is None,
        identity=_place(IDENTITY, joined, x, y, frame, time),
        units=tuple(words[place][-1] for place in (x, y) if _ends_with_unit(cells[place], words[place])),
        guessed=(cells[x], cells[y]) if rivals or _unknown(words[x]) or _unknown(words[y]) else (),
    )


def _place(name: re.Pattern[str], headings: list[str], *taken: int | None) -> int | None:
    return next((place for place, text in enumerate(headings) if place not in taken and name.fullmatch(text)), None)


def _words(heading: str) -> list[str]:
    """PosX (mm) gives pos, x and mm."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading[:100]).lower()
    found = []
    for word in re.findall(r"[^\W\d_]+|\d+", spaced):
        glued = GLUED_WORD.fullmatch(word)
        found += [part for part in glued.groups() if part] if glued else [word]
    return [{"easting": "x", "northing": "y"}.get(word, word) for word in found]


def _plainest(words: list[list[str]], axis: str, other: str) -> int | None:
    """The place of the heading that names this axis and the least else."""
    places = [place for place, heading in enumerate(words) if axis in heading and other not in heading]
    return min(places, key=lambda place: len(_unknown(words[place])), default=None)


def _unknown(words: list[str]) -> list[str]:
    """The words that are neither an axis, nor a word for position, nor a unit."""
    return [word for word in words if word not in ("x", "y", *POSITION_WORDS.split()) and not is_unit(word)]


def _ends_with_unit(heading: str, words: list[str]) -> bool:
    """Any word in brackets or after a slash is meant as a unit, even an unknown one."""
    is_marked = re.search(r"[/(\[] ?[^\W\d]+[)\]]?$", heading) and words[-1] not in ("x", "y")
    return is_unit(words[-1]) or bool(is_marked)


def _symbol(word: str) -> str:
    """(Millimetres) gives mm."""
    return re.sub(r"met(re|er)s?", "m", word.strip("()[] ").lower()).replace("centi", "c").replace("milli", "m")


def is_unit(word: str) -> bool:
    """Whether it is a unit of length, even one that is not converted."""
    return _symbol(word) in (*METRES, *OTHER_UNITS)


def one_unit(words: tuple[str, ...]) -> str | None:
    """The key in METRES on which the words agree."""
    units = set(map(_symbol, words))
    if unknown := sorted(units - METRES.keys()):
        raise CaseError(f"gives lengths in {quote(unknown[0])}; known units: {', '.join(METRES)}")
    if len(units) > 1:
        raise CaseError("gives x and y in different units")
    return units.pop() if units else None
