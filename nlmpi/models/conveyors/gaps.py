"""What the size of the parts means for a line, which a continuum would not know of by itself."""

from typing import Any

from nlmpi.case.table import Table
from nlmpi.models.conveyors.arches import arching_gaps
from nlmpi.models.conveyors.belts import Belt
from nlmpi.models.conveyors.diverters import Diverter
from nlmpi.models.conveyors.friction import packed_density, read_friction
from nlmpi.models.conveyors.lanes import Packing, add_packing, coarse_lanes
from nlmpi.models.conveyors.line_plan import LinePlan
from nlmpi.models.conveyors.narrows import close_narrows
from nlmpi.models.conveyors.reach import idle_outlets
from nlmpi.models.draft import Draft
from nlmpi.readers.inputs import current_inputs


def mind_the_gaps(
    draft: Draft, model: Table, floor: Any, belts: list[Belt], diverters: list[Diverter], footprints: dict[str, float]
) -> Packing:
    """Close what is too narrow, and warn of what may go wrong. Returns the density at which parts touch."""
    plan = LinePlan(draft, model, floor, belts, diverters, footprints)
    warnings = current_inputs().warnings
    warnings += close_narrows(draft, plan)
    warnings += arching_gaps(draft, plan, read_friction(model))
    warnings += idle_outlets(draft, plan)
    warnings += coarse_lanes(draft, plan)
    return add_packing(draft, plan, packed_density(model))
