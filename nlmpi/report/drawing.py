"""What all pictures share: figures without a display, labels with units, and a case's geometry."""

import io
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.colors import Normalize, PowerNorm
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path as Outline
from matplotlib.text import Annotation
from matplotlib.transforms import Bbox
from PIL import Image

from nlmpi.box import Array
from nlmpi.case.shapes import Area, polygons_of
from nlmpi.case.spec import Case, Interval
from nlmpi.errors import CaseError
from nlmpi.output.atomic import replacing
from nlmpi.output.folder import is_foreign
from nlmpi.report.console import rated
from nlmpi.report.streams import warn

SOLID_COLOUR, GAUGE_COLOUR = "0.45", "tab:red"
COLOUR_MAPS = "Blues", "Oranges", "Greens", "Purples"
DPI = 90
# For the images within a PDF or an SVG.
PRINT_DPI = 300
MOST_LEGEND_ENTRIES = 12
# In points. An entrance often lies beside an exit, so its name stands a line apart.
MARK_LIFT = 12
# Further away, a name would seem to belong to something else.
MOST_LINES_MOVED = 2


def plain(text: str) -> str:
    """Users' text, which Matplotlib must not take for TeX."""
    return text.replace("$", r"\$")


def label(case: Case | None, quantity: str, unit: str) -> str:
    """An axis label, with the case's `units` entry of that name if it has one."""
    given = case.units.get(unit) if case else None
    return plain(f"{quantity} ({given})" if given else quantity)


class ShownFigure(Figure):
    """A notebook shows it, whether or not pyplot is in use."""

    def _repr_png_(self) -> bytes:
        self.savefig(content := io.BytesIO(), format="png")
        return content.getvalue()


def figure(width: float, height: float) -> Figure:
    """An empty figure; sizes are in inches."""
    return ShownFigure((width, height), DPI, layout="constrained")


def rendered(picture: Figure) -> Image.Image:
    picture.savefig(content := io.BytesIO(), format="png")
    return Image.open(content).convert("RGB")


def legend_beside(axes: Any, lines: Sequence[Any], names: Sequence[str]) -> None:
    """To the right of the axes, where it covers no curve. A long list is cut short."""
    shown = slice(MOST_LEGEND_ENTRIES)
    labels = [plain(name) for name in names[shown]]
    axes.legend(list(lines)[shown], labels, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", frameon=False)


def save(picture: Figure, path: Path) -> None:
    """Save it as a PDF or an SVG if the path ends so, and else as a PNG. Each is marked as ours."""
    if is_foreign(path):
        raise CaseError(f"{path} was not written by nlmpi; move it, or choose another name with -o")
    with replacing(path) as partial:
        if (kind := path.suffix.lower()[1:]) in ("pdf", "svg"):
            # Many journals refuse the Type 3 fonts that a PDF would have by default.
            with rc_context({"pdf.fonttype": 42}):
                picture.savefig(partial, format=kind, dpi=PRINT_DPI, metadata={"Creator": "nlmpi"})
        else:
            picture.savefig(partial, format="png", metadata={"Software": "nlmpi"})


def may_replace(path: Path) -> bool:
    """Whether a picture can go there. If not, it warns: the results beside it are what counts."""
    if is_foreign(path):
        warn(f"{path} was not written by nlmpi, so it is left as it is")
    return not is_foreign(path)


def save_among(picture: Figure, path: Path) -> Path | None:
    """Save a picture into a folder of results. Returns the path, unless it was taken."""
    if not may_replace(path):
        return None
    save(picture, path)
    return path


def draw_density(
    axes: Any, case: Case | None, bounds: list[list[float]], values: Array, limits: Interval, colour: int, names: bool
) -> Any:
    """A map of it under the geometry. Returns the image."""
    low, high = limits
    colours = "RdBu_r" if low < -1e-6 * high else COLOUR_MAPS[colour % len(COLOUR_MAPS)]
    scale = (min(low, -high), max(high, -low)) if colours == "RdBu_r" else (0, high or 1)
    # A queue is ten times as dense as a light crowd, which an even scale would leave white.
    norm = PowerNorm(0.5, *scale) if case and case.rating else Normalize(*scale)
    image = axes.imshow(values, colours, norm, origin="lower", extent=np.ravel(bounds), aspect="auto")
    axes.set_box_aspect(panel_aspect(bounds))
    if case:
        draw_geometry(axes, case, names=names)
    return image


def fill(axes: Any, shape: Any, **style: Any) -> None:
    """Draw a Shapely shape with its holes."""
    import shapely

    for polygon in polygons_of(shapely.orient_polygons(shape)):
        rings = [Outline(np.asarray(ring.coords), closed=True) for ring in (polygon.exterior, *polygon.interiors)]
        axes.add_patch(PathPatch(Outline.make_compound_path(*rings), **style))


def draw_geometry(axes: Any, case: Case, names: bool = False, ratings: bool = False) -> None:
    """Solids in grey, gauges in red, and marks in their own colours. `ratings` adds the widths and capacities."""
    (x0, y0), (x1, y1) = case.grid.low, case.grid.high
    axes.set(xlim=(x0, x1), ylim=(y0, y1))
    if case.floor:
        import shapely

        fill(axes, shapely.box(x0, y0, x1, y1) - case.floor.union, facecolor=SOLID_COLOUR, linewidth=0, zorder=3)
    if case.walls:
        fill(axes, case.walls.union, color=SOLID_COLOUR, linewidth=0.6, zorder=3)
    for barrier in case.barriers:
        is_always_felt = barrier.closed.is_number and len(barrier.densities) == len(case.own_names)
        axes.plot(*barrier.line.T, "-" if is_always_felt else "--", color=SOLID_COLOUR, linewidth=2.5, zorder=3)
    for mark in case.marks:
        _outline(axes, mark.area, mark.line, mark.name * names, mark.colour, "-", MARK_LIFT)
    for gauge in (gauge for gauge in case.gauges if not (case.floor and gauge.region == case.floor)):
        area, points = gauge.region or gauge.sink, gauge.point or gauge.line
        # An outlet has a gauge for each class, and is named once.
        is_first = area is None or next(one for one in case.gauges if area in (one.region, one.sink)) is gauge
        text = f"{gauge.name * names}\n{rated(case, gauge.name) * ratings}".strip()
        for index, line in enumerate(gauge.doorway):
            axes.plot(*line.T, color=GAUGE_COLOUR, linewidth=3, solid_capstyle="butt", clip_on=False, zorder=4)
            _name(axes, line, "" if index else text, GAUGE_COLOUR)
        if gauge.integral is None and is_first and not gauge.doorway:
            _outline(axes, area, points, text, GAUGE_COLOUR, ":" if area else "--")


def _outline(axes: Any, area: Area | None, points: Any, name: str, colour: str, style: str, lift: int = 0) -> None:
    """Draw the outline of an area, or else a line or a point."""
    if area:
        fill(axes, area.union, fill=False, edgecolor=colour, linestyle=style, linewidth=0.8, zorder=4)
        points = area.union.representative_point().coords
    points = np.array(points, ndmin=2)
    if not area:
        axes.plot(*points.T, style if len(points) > 1 else "+", color=colour, linewidth=0.8, zorder=4)
    _name(axes, points, name, colour, lift)


def _name(axes: Any, points: Any, name: str, colour: str, lift: int = 0) -> None:
    """Write a name at the middle of some points. Near an edge it is moved inwards, and off what it names."""
    if name:
        middle, (x0, x1), (y0, y1) = points.mean(axis=0), axes.get_xlim(), axes.get_ylim()
        across, up = (int(np.digitize(share, [0.06, 0.94])) for share in (middle - [x0, y0]) / [x1 - x0, y1 - y0])
        place = {"ha": ("left", "center", "right")[across], "va": ("bottom", "center", "top")[up]}
        box = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1}
        look = {"color": colour, "fontsize": "small", "bbox": box, "zorder": 5, "annotation_clip": False}
        offset = 5 - 5 * across, 5 - 5 * up + lift * (1 - 2 * (up > 1))
        inwards = 1 if middle[1] < (y0 + y1) / 2 else -1
        axes.add_artist(_Name(plain(name), middle, offset, inwards, **place, **look)).set_clip_on(False)


class _Name(Annotation):
    """Moves `inwards` line by line until it is clear of earlier names, whose sizes are known only when drawn."""

    def __init__(self, text: str, point: Any, offset: tuple[int, int], inwards: int, **look: Any) -> None:
        super().__init__(text, point, offset, textcoords="offset points", **look)
        self.offset = offset
        self.inwards = inwards
        self.covered = Bbox.null()

    def draw(self, renderer: Any) -> None:
        earlier = takewhile(lambda one: one is not self, self.axes.texts if self.axes else [])
        taken = [one.covered for one in earlier if isinstance(one, _Name)]
        # With no room anywhere, it ends up where it began.
        for lines in *range(MOST_LINES_MOVED + 1), 0:
            self.set_position((self.offset[0], self.offset[1] + self.inwards * lines * MARK_LIFT))
            self.covered = self.get_window_extent(renderer)
            if not self.covered.count_overlaps(taken):
                break
        super().draw(renderer)


def panel_aspect(bounds: list[list[float]]) -> float:
    """Height over width. A very long grid is stretched to stay readable."""
    (x0, x1), (y0, y1) = bounds
    return float(np.clip((y1 - y0) / (x1 - x0), 0.1, 2.5))
