"""Gaps in which real parts can arch and block each other. A continuum flows through them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from nlmpi.geometry.lattice import areas_of, left_normals
from nlmpi.models.conveyors.belts import nearest_belt
from nlmpi.models.conveyors.line_plan import LinePlan
from nlmpi.models.conveyors.ways import PLUG, SNUG, PartSize, throats_of, touching
from nlmpi.models.draft import Draft

# The gaps that rigid parts seldom block at a friction of 0.2, as tools/belts/arches.py finds them: in diameters of a
# disc, and in a box's shorter and longer sides. Boxes need far more, since their flat sides lock.
DISC_GAP, SHORTER_SIDES, LONGER_SIDES = 3, 8, 5
# Above that friction they need more: two parts more at 0.5. The case's is taken as no less, since real parts have some.
USUAL_FRICTION, PARTS_PER_FRICTION = 0.2, 2 / 0.3
# In sizes of a part: a funnel is this much wider than its gap, at most so far upstream.
FUNNEL_WIDTH, FUNNEL_LENGTH = 0.5, 12


def arching_gaps(draft: Draft, plan: LinePlan, friction: float) -> Iterator[str]:
    """A warning for each class that meets one, which names the narrowest."""
    import shapely

    for part, size in plan.sizes.items():
        safe = _safe_gap(size, friction)
        region, reached = plan.ways_of(part, plan.switched(part)).region, plan.reached(part)
        for gap in shapely.linestrings(throats_of(region, safe)):
            is_met = gap.length >= SNUG * size.shorter and touching(reached, gap.centroid, 0)
            if is_met and _has_funnel(plan, region, gap, size) and not _is_blind(plan, part, region, gap):
                yield (
                    f"the gap of {gap.length:.3g} near {draft.describe_point(gap.centroid.coords[0])} is "
                    f"{gap.length / size.longer:.2g} times the size of {part}; real parts can arch and block it, but "
                    f"the model lets them flow, so widen it to {safe:.3g} or distrust the throughput"
                )
                break


def _safe_gap(size: PartSize, friction: float) -> float:
    usual = DISC_GAP * size.longer if size.is_disc else max(SHORTER_SIDES * size.shorter, LONGER_SIDES * size.longer)
    return usual + PARTS_PER_FRICTION * max(friction - USUAL_FRICTION, 0) * size.longer


def _is_blind(plan: LinePlan, part: str, region: Any, gap: Any) -> bool:
    """Whether a gap leads only into a pocket, such as that behind a diverter, while the outlets are elsewhere."""
    hair = PLUG * plan.spacing
    sides = touching(areas_of(region - gap.buffer(hair, cap_style="square")), gap.centroid, 2 * hair)
    outlets, fed = [outlet for outlet in plan.outlets if part in outlet.parts], plan.fed(part, sides)
    has_outlet = {side: any(outlet.overlaps(side) for outlet in outlets) for side in sides}
    return any(has_outlet.values()) and any(side not in fed and not has_outlet[side] for side in sides)


def _has_funnel(plan: LinePlan, region: Any, gap: Any, size: PartSize) -> bool:
    """Whether the way is wider upstream. Only then can more parts come abreast than the gap lets through."""
    import shapely

    middle, hair = gap.centroid, 1e-4 * size.shorter
    nearby = (region & middle.buffer(FUNNEL_LENGTH * size.longer)) - gap.buffer(hair, cap_style="square")
    point, normal = np.array(middle.coords[0]), left_normals(np.array(gap.coords))
    belt = nearest_belt(plan.belts, point)
    # Where the belt runs along the gap, or stands, parts may be pushed in from either side.
    sides = [side for side in (normal, -normal) if belt.sense * side @ belt.direction_at(point) < 1e-6]
    upstream = touching(areas_of(nearby), shapely.multipoints(point + 2 * hair * np.array(sides)), 0)
    return any(piece.buffer(-(gap.length + FUNNEL_WIDTH * size.shorter) / 2).area for piece in upstream)
