"""Outlets that no part can reach, and why not. In doubt there is no warning: a switched diverter counts as open."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from nlmpi.geometry.lattice import areas_of
from nlmpi.models.conveyors.line_plan import LinePlan
from nlmpi.models.conveyors.stations import Station
from nlmpi.models.conveyors.ways import Ways, body_of, touching
from nlmpi.models.draft import Draft


def idle_outlets(draft: Draft, plan: LinePlan) -> Iterator[str]:
    """A warning for each."""
    if not plan.knows_all_sources:
        return
    for outlet in plan.outlets:
        fed = [part for part in outlet.parts if plan.sources_of(part)]
        causes = [_obstacle(draft, plan, outlet, part) for part in fed]
        if not fed:
            causes = [f"no feeder or start area has {' or '.join(outlet.parts)}"]
        if all(causes):
            yield f"{outlet.key}: no part can reach this outlet, since {causes[0]}"


def _obstacle(draft: Draft, plan: LinePlan, outlet: Station, part: str) -> str | None:
    """The first thing that cuts a class off from an outlet, as walls, diverters and narrow gaps are added in turn."""

    def around_outlet(pieces: list[Any]) -> list[Any]:
        return list(filter(outlet.overlaps, pieces))

    ways, belts = plan.ways_of(part), areas_of(plan.belt_floor)
    if rooms := around_outlet(plan.reached(part)):
        is_upstream = all(_is_upstream(plan, outlet, part, room) for room in rooms)
        return f"it lies upstream of all {part}" if is_upstream else None
    if not (own := around_outlet(belts)) or not plan.fed(part, belts):
        # An outlet or a source that is on no belt is refused.
        return None
    if not plan.fed(part, own):
        return _missed_belt(draft, own, [one for one in belts if one not in own])
    if not plan.fed(part, around_outlet(areas_of(plan.floor))):
        return "geometry.walls cut it off"
    if not plan.fed(part, own := around_outlet(areas_of(ways.region))):
        return f"the way is shut by {_shutting(plan, ways, own)}"
    if gaps := ways.gaps_beside(around_outlet(ways.rooms) or plan.reached(part)):
        gap = max(gaps, key=lambda gap: gap.length)
        place = draft.describe_point(gap.centroid.coords[0])
        return f"{part} do not fit through the gap of {gap.length:.3g} near {place}"
    return f"the lane that leads to it is too narrow for {part}, which need a gap of {plan.sizes[part].shorter:.3g}"


def _missed_belt(draft: Draft, own: list[Any], others: list[Any]) -> str:
    import shapely

    here, there = shapely.union_all(own), shapely.union_all(others)
    gap = here.distance(there)
    # Where two ends face each other, this is the middle of the slot between them.
    slots = areas_of(here.buffer(0.6 * gap) & there.buffer(0.6 * gap)) or [shapely.shortest_line(here, there)]
    place = draft.describe_point(slots[0].centroid.coords[0])
    return f"its belt misses the next by a gap of {gap:.3g} near {place}; belts must touch or overlap"


def _shutting(plan: LinePlan, ways: Ways, own: list[Any]) -> str:
    """The names of the diverters that stand between some pieces of the floor and the rest."""
    others, names = [piece for piece in areas_of(ways.region) if piece not in own], []
    for diverter in ways.diverters:
        body = body_of(diverter, plan.spacing)
        if touching(own, body, ways.contact) and touching(others, body, ways.contact):
            names.append(diverter.label.replace("_", " ", 1))
    return " and ".join(names) or "diverters"


def _is_upstream(plan: LinePlan, outlet: Station, part: str, room: Any) -> bool:
    """This is told only where all belts run one way, since rails then turn no part back."""
    import shapely

    belts = [belt for belt in plan.belts if belt.shape.intersects(room)]
    if any(not belt.heading[0].is_number or (belt.may_reverse and not belt.sense) for belt in belts):
        return False
    headings = {tuple(belt.sense * np.array([one.value for one in belt.heading])) for belt in belts}
    if len(headings := headings - {(0, 0)}) != 1:
        return False
    heading = np.array(headings.pop())
    sources = shapely.union_all([source.shape for source in plan.sources_of(part)])
    first, last = (shapely.get_coordinates(shape & room) @ heading for shape in (sources, outlet.shape))
    # Parts that start tightly packed spread by a little, and a thin outlet is widened by up to a cell.
    return bool(last.max() + plan.sizes[part].longer + plan.spacing < first.min())
