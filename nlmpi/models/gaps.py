"""Gaps that are too narrow for a continuum: real parts arch in them, or do not fit at all."""

from itertools import pairwise
from typing import Any

from nlmpi.case.grid import describe_point
from nlmpi.case.shapes import polygons_of
from nlmpi.formula.expr import Expr
from nlmpi.models.collisions import PACKED
from nlmpi.models.diverters import Diverter
from nlmpi.models.draft import Draft
from nlmpi.models.notation import figure
from nlmpi.readers.inputs import current_inputs

# In widths of a part. Through a gap of 3, simulated discs pass a sixth less than its width would let them.
NARROW_GAP = 3


def mind_the_gaps(
    draft: Draft, floor: Any, diverters: list[Diverter], widths: dict[str, float], footprints: dict[str, float]
) -> Expr:
    """Warn of narrow gaps. Returns the density at which parts touch, by position."""
    current_inputs().warnings += narrow_gaps(draft, floor, diverters, widths)
    return figure(PACKED)


def narrow_gaps(draft: Draft, floor: Any, diverters: list[Diverter], widths: dict[str, float]) -> list[str]:
    """A warning for each class that meets one."""
    import shapely

    warnings = []
    for part, width in widths.items():
        obstacles = [
            shapely.LineString(one.line).buffer(one.thickness / 2 + 1e-6 * width, 2)
            for one in diverters
            if part in one.parts
        ]
        if gap := _narrowest(draft.without_walls(floor) - shapely.union_all(obstacles), width):
            place = describe_point(gap.centroid.coords[0], draft.spacing)
            fits = gap.length >= width
            warnings.append(
                f"the gap of {gap.length:.3g} near {place} is {gap.length / width:.2g} times the size "
                f"of {part}; real parts {'can arch and block it' if fits else 'do not fit through'}, but the model "
                f"lets them flow, so widen it to {NARROW_GAP * width:.3g} or distrust the throughput"
            )
    return warnings


def _narrowest(region: Any, width: float) -> Any:
    """The shortest line across the open region from one of its corners, if that is shorter than a NARROW_GAP."""
    import shapely

    reach, found = NARROW_GAP * width, []
    # Belts that were meant to touch may miss each other by round-off.
    region = region.buffer(1e-7 * width, join_style="mitre").simplify(1e-8 * width)
    for polygon in polygons_of(region):
        rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(polygon)]
        edges = shapely.linestrings([pair for ring in rings for pair in pairwise(ring)])
        corners, outline = shapely.points([point for ring in rings for point in ring[1:]]), polygon.boundary
        corner, edge = shapely.STRtree(edges).query(corners, "dwithin", reach)
        lines = shapely.shortest_line(corners[corner], edges[edge])
        for line in lines[shapely.length(lines) > 1e-3 * width]:
            # Across a true gap, nothing is nearer to the middle than the two ends are.
            middle = line.centroid
            if polygon.contains(middle) and outline.distance(middle) > 0.499 * line.length:
                found.append(line)
    return min(found, key=lambda line: line.length, default=None)
