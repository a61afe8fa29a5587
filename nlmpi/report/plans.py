"""A case's walls, gauges and marks over a map: those of the whole grid, or of one storey in its own coordinates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from matplotlib.patches import PathPatch
from matplotlib.path import Path as Outline
from matplotlib.patheffects import withStroke

from nlmpi.box import Array
from nlmpi.case.grid import Storey
from nlmpi.case.shapes import Area
from nlmpi.case.spec import Case, Gauge, Interval
from nlmpi.geometry.geometry import CRACK
from nlmpi.geometry.lattice import areas_of
from nlmpi.report.console import rated
from nlmpi.report.drawing import density_colouring, panel_aspect, plain
from nlmpi.report.names import Name

SOLID_COLOUR, GAUGE_COLOUR = "0.45", "tab:red"
# By a passage's kind. Any other has the colour of gauges.
PASSAGE_COLOURS = {"exit": "darkgreen", "stair": "purple"}
# In points: the width of a passage's line, and with the white edge that shows it on a dark queue or a red map.
PASSAGE_WIDTH, EDGED_WIDTH = 2.5, 4.5
# In points. Solids have an outline, so that a wall shows however thin it is.
WALL_WIDTH = 0.9
# In points. An entrance often lies beside an exit, so its name stands a line apart.
MARK_LIFT = 12


def draw_density(
    axes: Any, case: Case | None, bounds: list[list[float]], values: Array, limits: Interval, colour: int, names: bool
) -> Any:
    """A map of it under the geometry. Returns the image."""
    colouring = density_colouring(case, limits, colour)
    image = axes.imshow(values, *colouring, origin="lower", extent=np.ravel(bounds), aspect="auto")
    axes.set_box_aspect(panel_aspect(bounds))
    if case:
        draw_geometry(axes, case, names=names)
    return image


def draw_geometry(
    axes: Any, case: Case, names: bool = False, ratings: bool = False, storey: Storey | None = None
) -> None:
    """Solids in grey, exits in green, stairs in purple, other gauges in red, and marks in their own colours.

    `ratings` adds the widths and capacities.
    """
    plan = PlanView(axes, case, storey)
    plan.draw_solids()
    for barrier in case.barriers:
        is_always_felt = barrier.closed.is_number and len(barrier.densities) == len(case.own_names)
        # One that switches is faint, so that `Controls` can show when it is shut.
        width = 2.5 if barrier.closed.is_number else 1.2
        for line in plan.lines([barrier.line]):
            axes.plot(*line.T, "-" if is_always_felt else "--", color=SOLID_COLOUR, linewidth=width, zorder=3)
    for mark in case.marks:
        plan.outline(mark.area, mark.line, mark.name * names, mark.colour, "-", MARK_LIFT)
    for gauge in (gauge for gauge in case.gauges if not (gauge.on or (case.floor and gauge.region == case.floor))):
        area, points = _area_of(case, gauge), gauge.point or gauge.line
        # An outlet has a gauge for each class, and is named once.
        is_first = area is None or next(one for one in case.gauges if area == _area_of(case, one)) is gauge
        text = f"{gauge.name * names}\n{rated(case, gauge.name) * ratings}".strip()
        doorways = [*gauge.doorway, *_lines_of_links(case, gauge)]
        colour = PASSAGE_COLOURS.get(case.rating.kinds.get(gauge.name, "") if case.rating else "", GAUGE_COLOUR)
        if storey and doorways:
            text = f"{_with_destination(case, gauge, storey) * names}\n{_briefly_rated(case, gauge) * ratings}".strip()
        for index, line in enumerate(plan.lines(doorways)):
            edge = [withStroke(linewidth=EDGED_WIDTH, foreground="white")]
            look = {"linewidth": PASSAGE_WIDTH, "solid_capstyle": "butt", "path_effects": edge}
            axes.plot(*line.T, color=colour, clip_on=False, zorder=4, **look)
            plan.name(line, "" if index else text, colour, is_door=True)
        if not gauge.is_formula and is_first and not (doorways or gauge.leaving or gauge.timed):
            plan.outline(area, points, text, colour, ":" if area else "--")


def _area_of(case: Case, gauge: Gauge) -> Area | None:
    return gauge.region or gauge.sink or next(filter(None, (case.links[index].area for index in gauge.links)), None)


def _with_destination(case: Case, gauge: Gauge, storey: Storey) -> str:
    """A gauge's name. Two stairs often end side by side, so that of a stair says where it leads from this storey."""
    ends = (case.grid.storey_at(line.mean(axis=0)) for line in _lines_of_links(case, gauge))
    return next((f"{gauge.name} to {end.name}" for end in ends if gauge.leaving and end and end != storey), gauge.name)


def _briefly_rated(case: Case, gauge: Gauge) -> str:
    """A storey's panel is small, and longer words would hide its rooms."""
    if not case.rating or gauge.name not in case.rating.widths:
        return ""
    length, time = (case.units.get(unit, unit) for unit in ("length", "time"))
    return f"{case.rating.widths[gauge.name]:.3g} {length}, {case.rating.capacities[gauge.name]:.2f}/{time}"


def _lines_of_links(case: Case, gauge: Gauge) -> list[Array]:
    """The lines of the links that a gauge counts. Those of a stair are its ends on the floors."""
    lines = [case.links[index].counted_at(0) for index in gauge.links if case.links[index].ends]
    if gauge.leaving and gauge.leaving.is_stair:
        for first, second in (link.ends for link in case.links if not (link.is_slit or link.is_outlet)):
            pairs = (first, second), (second, first)
            lines += [far for near, far in pairs if case.grid.storey_at(near.mean(axis=0)) == gauge.leaving]
    return lines


class PlanView:
    """Takes shapes in the grid's coordinates, and draws the part of them that belongs on one panel."""

    def __init__(self, axes: Any, case: Case, storey: Storey | None) -> None:
        self._axes = axes
        self._case = case
        self._storey = storey
        self._shift = np.array(storey.shift if storey else (0.0, 0.0))
        low, high = (storey.low, storey.high) if storey else (case.grid.low, case.grid.high)
        self._frame = shapely.box(*(low + self._shift), *(high + self._shift))
        self._crack = CRACK * min(case.grid.spacing)
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))

    def draw_solids(self) -> None:
        """From the floor and the walls as the case draws them. The cut cells may lack a thin wall, or add one."""
        case, solids = self._case, []
        if case.floor:
            # Parts of the floor that miss each other by round-off have no wall between them.
            solids.append(self._frame - self._near(case.floor).buffer(self._crack, join_style="mitre"))
        if case.walls:
            solids.append(self._part_of(case.walls))
        for solid in solids:
            self.fill(solid, color=SOLID_COLOUR, linewidth=WALL_WIDTH, zorder=3)

    def _near(self, area: Area) -> Any:
        return shapely.union_all([polygon for polygon in area.polygons if polygon.intersects(self._frame)])

    def _part_of(self, area: Area) -> Any:
        if not self._storey:
            return area.union
        parts = areas_of(self._near(area) & self._frame)
        return shapely.MultiPolygon([part for part in parts if part.area > self._crack * part.length])

    def lines(self, lines: Sequence[Array]) -> list[Array]:
        """Those on this panel, in its coordinates. A line may also be a single point."""
        return [line - self._shift for line in lines if self._holds(line)]

    def _holds(self, line: Array) -> bool:
        """A line belongs to the storey of its middle, and to any other whose inside it crosses."""
        if not self._storey:
            return True
        shape = shapely.LineString(line) if len(line) > 1 else shapely.Point(line[0])
        middle = shape.interpolate(0.5, normalized=True) if len(line) > 1 else shape
        is_nearest = self._case.grid.storey_at((middle.x, middle.y)) == self._storey
        return is_nearest or bool(shape.intersects(self._frame.buffer(-self._crack)))

    def fill(self, shape: Any, **style: Any) -> None:
        """Draw a Shapely shape with its holes."""
        for polygon in areas_of(shapely.orient_polygons(shape)):
            rings = (np.asarray(ring.coords) - self._shift for ring in (polygon.exterior, *polygon.interiors))
            outline = Outline.make_compound_path(*(Outline(ring, closed=True) for ring in rings))
            # Unlike add_patch, this does not go through all vertices to widen the limits.
            self._axes.add_artist(PathPatch(outline, **style))

    def outline(self, area: Area | None, points: Any, name: str, colour: str, style: str, lift: int = 0) -> None:
        """Draw the outline of an area, or else a line or a point."""
        if not area:
            for line in self.lines([np.array(points, ndmin=2)]):
                # A storey's doors often lie on the edge of its panel, which would hide half of a thin line.
                is_within = shapely.dwithin(self._frame, shapely.points(line + self._shift), self._crack).all()
                look = {"linewidth": 1.5, "clip_on": not is_within} if self._storey else {"linewidth": 0.8}
                self._axes.plot(*line.T, style if len(line) > 1 else "+", color=colour, zorder=4, **look)
                self.name(line, name, colour, lift, is_door=len(line) == 2)
        elif not (shape := self._part_of(area)).is_empty:
            self.fill(shape, fill=False, edgecolor=colour, linestyle=style, linewidth=0.8, zorder=4)
            self.name(np.array(shape.representative_point().coords) - self._shift, name, colour, lift)

    def name(self, points: Array, name: str, colour: str, lift: int = 0, is_door: bool = False) -> None:
        """Write a name at the middle of some points. Near an edge it is moved inwards, and off what it names."""
        if not name:
            return
        (x0, x1), (y0, y1) = self._axes.get_xlim(), self._axes.get_ylim()
        middle = points.mean(axis=0).clip([x0, y0], [x1, y1])
        across, up = (int(np.digitize(share, [0.06, 0.94])) for share in (middle - [x0, y0]) / [x1 - x0, y1 - y0])
        place = {"ha": ("left", "center", "right")[across], "va": ("bottom", "center", "top")[up]}
        box = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1}
        size = "x-small" if self._storey else "small"
        look = {"color": colour, "fontsize": size, "bbox": box, "zorder": 5, "annotation_clip": False}
        offset = 5 - 5 * across, 5 - 5 * up + lift * (1 - 2 * (up > 1))
        text = Name(plain(name), middle, offset, points if is_door else None, **place, **look)
        self._axes.add_artist(text).set(clip_on=False, in_layout=False)
