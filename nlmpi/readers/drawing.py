"""A CAD drawing as plain arrays, and what lies on one of its layers once all blocks are put in their places.

Curves stay Bezier curves until then, since those keep their form under any scaling or mirroring.
"""

import difflib
import math
import unicodedata
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nlmpi import limits
from nlmpi.box import Array
from nlmpi.errors import CaseError, quote
from nlmpi.readers.geometries import check_coordinates, check_count
from nlmpi.readers.inputs import current_inputs
from nlmpi.readers.plan_units import PLAN_UNITS

# The name under which the drawing itself is kept among its blocks.
MODEL = ""
# A curve becomes chords that stray from it by so many metres and turn by so many radians, but no more than so many.
CHORD_ERROR, CHORD_TURN, MOST_CHORDS = 1e-3, math.radians(3), 64
# In metres. A drawing of another size probably has the wrong unit, as CAD programs state one whether or not it is set.
SMALLEST_PLAN, LARGEST_PLAN = 1.0, 2000.0
# So has one that spans fewer inches or centimetres than this. GDAL, for one, states inches unless told otherwise.
FEWEST_UNITS = 200
LAYERS_LISTED = 200


class Figure(NamedTuple):
    """A line, or the outlines of a filled shape. Each of `curves` has the shape (n, 4, 3).

    `depth` is 0 for a line. A filled shape heeds so many outlines, one within the other.
    """

    layer: str
    curves: tuple[Array, ...]
    depth: int


class Insert(NamedTuple):
    """A block in `counts` columns and rows, which are `steps` apart. A point is a row, left of the `matrix`."""

    layer: str
    block: str
    matrix: Array
    counts: tuple[int, int]
    steps: Array


class Unread(NamedTuple):
    """Something that may have a shape, but not one that can be read."""

    layer: str
    kind: str
    is_damaged: bool


class Fill(NamedTuple):
    """A hatch or a solid: its outlines as arrays of points, and the `depth` of its `Figure`."""

    loops: list[Array]
    depth: int


class Layer(NamedTuple):
    """In metres. A stroke is an array of points, which is closed if its ends meet."""

    strokes: list[Array]
    fills: list[Fill]


@dataclass(frozen=True)
class Drawing:
    """`metres` is the length of its unit, and `listed` has the names in its table of layers."""

    path: Path
    metres: float
    listed: list[str]
    blocks: dict[str, list[Figure | Insert | Unread]]

    def layer(self, name: str | None, unit: str | None) -> Layer:
        """`unit` overrules that of the file."""
        search = _Search(self, self._known(name))
        metres, layer, vertices = PLAN_UNITS[unit] if unit else self.metres, Layer([], []), 0
        try:
            # Numbers that overflow are refused as coordinates.
            with np.errstate(all="ignore"):
                for figure in search.figures(MODEL, search.wanted == "0", 0):
                    loops = [_chords(curves[..., :2] * metres) for curves in figure.curves]
                    check_count(vertices := vertices + sum(map(len, loops)))
                    if figure.depth:
                        layer.fills.append(Fill(loops, figure.depth))
                    else:
                        layer.strokes.extend(loops)
        except CaseError as error:
            raise CaseError(f"the layer {quote(name)} of {self.path}: {error}") from None
        if search.unread:
            kinds = ", ".join(f"{count} {kind}" for kind, count in search.unread.most_common(5))
            message = (
                f"the layer {quote(name)} of {self.path} has objects that cannot be read ({kinds}); in the CAD "
                "program, bind external references and explode other objects into lines"
            )
            if not vertices:
                raise CaseError(message)
            current_inputs().warnings.append(f"{message}. They are left out")
        if not vertices:
            raise CaseError(f"the layer {quote(name)} of {self.path} holds no shapes; {self._choice(is_drawn=True)}")
        if unit is None:
            self._doubt_unit(layer)
        return layer

    def _names(self, is_drawn: bool) -> dict[str, str]:
        """All layers by their keys, or only those that something is drawn on."""
        used = dict.fromkeys(part.layer for parts in self.blocks.values() for part in parts)
        return {_key(name): name for name in [*used, *([] if is_drawn else self.listed)]}

    def _choice(self, is_drawn: bool) -> str:
        names = [quote(name) for _, name in sorted(self._names(is_drawn).items())]
        shown = ", ".join(names[:LAYERS_LISTED]) + ", ..." * (len(names) > LAYERS_LISTED)
        return f"its layers{' with shapes or blocks' * is_drawn} are: {shown or 'none'}"

    def _known(self, name: str | None) -> str:
        """The key of a layer that the drawing has."""
        if name is None:
            raise CaseError(f'{self.path} is a drawing, so add layer = "NAME" beside `file`; {self._choice(False)}')
        if _key(name) not in (names := self._names(False)):
            nearest = difflib.get_close_matches(_key(name)[:80], names, n=1)
            guess = f" (did you mean {quote(names[nearest[0]])}?)" if nearest else ""
            raise CaseError(f"{self.path} has no layer {quote(name)}{guess}; {self._choice(False)}")
        return _key(name)

    def _doubt_unit(self, layer: Layer) -> None:
        points = np.concatenate([*layer.strokes, *(loop for fill in layer.fills for loop in fill.loops)])
        size = whole = np.ptp(points, axis=0).max()
        smallest = max(SMALLEST_PLAN, FEWEST_UNITS * self.metres) if self.metres < 0.1 else 0
        if size < smallest:
            # A layer may well hold a single door, so the rest of the drawing counts too.
            rest = [part for part in self.blocks[MODEL] if not isinstance(part, Unread)]
            places = [part.matrix[3:, :2] if isinstance(part, Insert) else part.curves[0][:, 0, :2] for part in rest]
            whole = max(size, np.ptp(np.concatenate(places), axis=0).max() * self.metres)
        if size > LARGEST_PLAN or whole < smallest:
            current_inputs().warnings.append(
                f"{self.path}: with a unit of {self.metres:g} m, the drawing is {whole:.4g} m across; if it was drawn "
                f'in another, add unit = "{"mm" if size > LARGEST_PLAN else "m"}" or the like beside `file`'
            )


def _key(name: str) -> str:
    return unicodedata.normalize("NFC", name).strip().casefold()


class _Search:
    """Collects the figures of the layer with the key `wanted`. Each block is gone through once, however often used."""

    def __init__(self, drawing: Drawing, wanted: str) -> None:
        self.wanted = wanted
        self.unread = Counter[str]()
        self._blocks = drawing.blocks
        self._found: dict[tuple[str, bool], list[Figure]] = {}
        self._copied = 0

    def figures(self, block: str, inherits: bool, nesting: int) -> list[Figure]:
        """A block's parts on layer 0 take the layer that it is inserted on. `inherits` says if that is wanted."""
        if nesting > limits.TOML_NESTING:
            raise CaseError(f"its blocks hold themselves, or are nested deeper than the limit of {limits.TOML_NESTING}")
        if (block, inherits) not in self._found:
            found = []
            for part in self._blocks[block]:
                is_wanted = inherits if part.layer == "0" else _key(part.layer) == self.wanted
                if isinstance(part, Insert):
                    found += self._placed(part, self.figures(part.block, is_wanted, nesting + 1))
                elif is_wanted and isinstance(part, Figure):
                    found.append(part)
                elif is_wanted and isinstance(part, Unread):
                    if part.is_damaged:
                        raise CaseError(f"the {part.kind} is damaged; repair the drawing in a CAD program")
                    self.unread[part.kind] += 1
            self._found[block, inherits] = found
        return self._found[block, inherits]

    def _placed(self, insert: Insert, figures: list[Figure]) -> list[Figure]:
        if not figures:
            return []
        size = math.prod(insert.counts) * sum(len(curves) for figure in figures for curves in figure.curves)
        self._copied += size
        # A figure is copied once for each block around it, which the factor allows for.
        check_count(max(size, self._copied // 5))
        turn, origin = insert.matrix[:3, :3], insert.matrix[3, :3]
        return [
            figure._replace(curves=tuple(curves @ turn + offset for curves in figure.curves))
            for offset in origin + np.array(list(np.ndindex(insert.counts))) @ insert.steps
            for figure in figures
        ]


def _chords(curves: Array) -> Array:
    """Points along Bezier curves of shape (n, 4, 2). A straight one gives only its ends."""
    check_coordinates(curves)
    # For an arc of radius r and angle a, this is about r*a*a/6.
    bend = np.linalg.norm(np.diff(curves, 2, axis=1), axis=2).max(axis=1)
    length = np.linalg.norm(np.diff(curves, axis=1), axis=2).sum(axis=1)
    needed = np.maximum(np.sqrt(0.75 * bend / CHORD_ERROR), 6 * bend / (length + CHORD_ERROR) / CHORD_TURN)
    counts = np.ceil(needed).clip(1, MOST_CHORDS).astype(int)
    check_count(counts.sum())
    t = (np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)) / np.repeat(counts, counts)
    weights = np.stack([(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3], axis=1)
    points = np.concatenate([np.einsum("nk,nkd->nd", weights, np.repeat(curves, counts, axis=0)), curves[-1:, 3]])
    # To a nanometre, so that 8100 mm is 8.1 m, and corners that were turned into place still meet.
    return np.asarray(points.round(9))
