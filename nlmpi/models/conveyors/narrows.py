"""Closing what is too narrow for a part: with a wall if no class fits, and else with a barrier."""

import functools
import operator
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from nlmpi.formula.expr import ONE, Expr
from nlmpi.geometry.lattice import areas_of
from nlmpi.models.conveyors.diverters import Diverter
from nlmpi.models.conveyors.line_plan import LinePlan
from nlmpi.models.conveyors.ways import PLUG, Ways, body_of, grown, touching
from nlmpi.models.draft import Draft, as_wkt

# In cells. A barrier closes the faces between the centres on its two sides, and the way between two centres may clip
# a corner. So it follows the walls this far from both ends of its gap, which is more than a cell's diagonal.
WINGS = 2


def close_narrows(draft: Draft, plan: LinePlan) -> list[str]:
    """Returns the warnings."""
    for_all = [one for one in plan.diverters if one.in_place is ONE and len(one.parts) == len(plan.sizes)]
    widest_ways = plan.ways(min(size.shorter for size in plan.sizes.values()), for_all)
    walls = _walls(plan, widest_ways)
    if shapes := as_wkt(walls, draft.spacing):
        draft.tables["geometry"].setdefault("walls", []).extend(shapes)
    barriers, warnings = defaultdict[tuple[Any, Expr], list[str]](list), []
    for part in plan.sizes:
        gaps = dict(_closed_gaps(plan, part))
        for gap, diverters in gaps.items():
            if not walls.intersects(gap.centroid) and (line := _with_wings(plan, gap, diverters)):
                barriers[line, functools.reduce(operator.mul, (one.in_place for one in diverters), ONE)].append(part)
        for ring in _pens(plan, part, walls) if plan.ways_of(part) is not widest_ways else []:
            barriers[ring, ONE].append(part)
        warnings += _gap_warnings(draft, plan, part, list(gaps)) + _source_warnings(draft, plan, part, walls)
    for index, ((line, closed), parts) in enumerate(barriers.items(), 1):
        barrier = {"line": list(map(list, line.coords)), "stops": list(dict.fromkeys(parts)), "closed": closed}
        draft.tables["geometry"].setdefault("barrier", {})[f"too_narrow_{index}"] = barrier
    return warnings


def _walls(plan: LinePlan, ways: Ways) -> Any:
    """The plugs and the slivers, but for pockets in which parts start or are fed that have no room elsewhere."""
    import shapely

    is_used = [any(source.overlaps(one) for source in plan.sources) for one in ways.slivers]
    slivers = [one for one, used in zip(ways.slivers, is_used) if used or one.dwithin(ways.plugs, ways.contact)]
    closed = ways.plugs | grown(slivers, ways.contact / 2)
    if not slivers:
        return closed
    rooms = shapely.union_all(ways.rooms)
    cramped = [one.shape for one in plan.sources if (one.shape & rooms).area < one.needs]
    pockets = shapely.union_all(cramped) - shapely.union_all([outlet.shape for outlet in plan.outlets])
    mouths = shapely.buffer(ways.gaps_beside(ways.rooms), ways.contact / 2, cap_style="square")
    return shapely.union_all([closed - pockets, *mouths])


def _closed_gaps(plan: LinePlan, part: str) -> Iterator[tuple[Any, list[Diverter]]]:
    """Each gap that a class meets and does not fit through, and the diverters that are in place when it is there."""
    fixed, switched = plan.ways_of(part), plan.switched(part)
    for gap in fixed.gaps_beside(fixed.rooms):
        if touching(plan.fed(part, [*fixed.rooms, *fixed.slivers]), gap.centroid, fixed.contact):
            yield gap, list(fixed.diverters)
    # One switched diverter may hide the gap of another, and two may make one between them.
    for chosen in [*([one] for one in switched), *[switched] * (len(switched) > 1)]:
        ways = plan.ways_of(part, chosen)
        for gap in ways.gaps_beside(ways.rooms):
            makers = [one for one in chosen if gap.dwithin(body_of(one, plan.spacing), ways.contact)]
            if makers and touching(plan.reached(part), gap.centroid, ways.contact):
                yield gap, [*fixed.diverters, *makers]


def _with_wings(plan: LinePlan, gap: Any, diverters: Sequence[Diverter]) -> Any:
    """A line across a gap that goes on along the walls on one side. None if the diverters' clearance closes it."""
    import shapely

    region = plan.floor - shapely.union_all([body_of(one, plan.spacing, as_felt=True) for one in diverters])
    hair, reach = PLUG * plan.spacing, WINGS * plan.spacing
    plug = gap.buffer(hair, cap_style="square")
    sides = touching(areas_of((region & gap.buffer(1.1 * reach)) - plug), gap, 2 * hair)
    if not (plug & region).area or not sides:
        return None
    outline = max(sides, key=lambda side: side.area).boundary & gap.buffer(reach)
    lines = shapely.get_parts(shapely.line_merge(outline))
    return max(lines, key=lambda line: (line & plug.buffer(hair)).length)


def _pens(plan: LinePlan, part: str, walls: Any) -> list[Any]:
    """Rings around the places at which a class is put into a lane that only smaller parts fit."""
    import shapely

    ways = plan.ways_of(part)
    outlets = shapely.union_all([outlet.shape for outlet in plan.outlets])
    sources = shapely.union_all([source.shape for source in plan.sources_of(part)]) - outlets
    pens = areas_of(sources & grown(ways.slivers, ways.contact))
    return [pen.exterior for pen in pens if ((pen & ways.region) - walls).area > 1e-2 * min(pen.area, plan.spacing**2)]


def _gap_warnings(draft: Draft, plan: LinePlan, part: str, gaps: list[Any]) -> list[str]:
    """Of several gaps, the widest is the likeliest to have been meant as a way through."""
    size = plan.sizes[part]
    gap = max(gaps, key=lambda gap: gap.length, default=None)
    # A hairline is a diverter that was meant to touch the rail.
    if gap is None or gap.length < 1e-3 * size.shorter:
        return []
    return [
        f"the gap of {gap.length:.3g} near {draft.describe_point(gap.centroid.coords[0])} is closed to {part}, which "
        f"do not fit through less than {size.shorter:.3g}; widen it if they should pass"
    ]


def _source_warnings(draft: Draft, plan: LinePlan, part: str, walls: Any) -> list[str]:
    import shapely

    ways, warnings = plan.ways_of(part), []
    for source in plan.sources_of(part):
        if slivers := [one for one in ways.slivers if source.overlaps(one)]:
            cramped = source.shape & shapely.union_all(slivers)
            is_moved = (cramped - walls).area < 1e-2 * cramped.area
            fate = "they are put into the rest of its area" if is_moved else "those that it puts there stay there"
            warnings.append(
                f"{source.key}: the lane near {draft.describe_point(cramped.representative_point().coords[0])} is too "
                f"narrow for {part}, which need a gap of {plan.sizes[part].shorter:.3g}, so {fate}"
            )
    return warnings
