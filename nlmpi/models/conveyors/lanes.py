"""The density at which parts touch in a lane. Between rails that are only a few parts apart, they pack loosely."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from nlmpi.box import Array
from nlmpi.errors import rounded
from nlmpi.formula.expr import Expr, total
from nlmpi.geometry.lattice import areas_of, first_hits, left_normals, outline, segments_of_each
from nlmpi.models.buildings.resolution import DRIFT, THICK, WIDE
from nlmpi.models.conveyors.diverters import PARALLEL
from nlmpi.models.conveyors.line_plan import LinePlan
from nlmpi.models.conveyors.ways import SNUG, PartSize, grown
from nlmpi.models.draft import Draft, as_wkt
from nlmpi.models.notation import figure

# In diameters: the distance between two rows of a hexagonal packing.
ROW = math.sqrt(3) / 2
# With more rows of discs than this, no width packs them 2% more loosely than they pack at random.
MOST_ROWS = 4
# In sizes of a part: the step at which a lane's width is taken, and its least length, which is that of one zigzag.
STEP, LEAST_LENGTH = 0.25, 2
# Stretches whose densities differ by less than this share one field, and their mean.
SAME_DENSITY = 0.01
# In cells: a lane's density begins this far before it. A step right at its throat, within merged cells, would choke it.
MOUTH = 2


class Stretch(NamedTuple):
    """A Shapely shape, and the density at which parts touch in it."""

    density: float
    shape: Any


class Packing(NamedTuple):
    """The density at which parts touch: as a `formula` of fields, and as that in the open and in some `lanes`."""

    formula: Expr
    in_the_open: float
    lanes: list[Stretch]

    def mean_over(self, shape: Any) -> float:
        excess = sum((lane.density - self.in_the_open) * (lane.shape & shape).area for lane in self.lanes)
        return float(self.in_the_open + excess / shape.area)


def add_packing(draft: Draft, plan: LinePlan, in_the_open: float) -> Packing:
    """Where several classes can get into a lane, the one that packs most loosely counts."""
    import shapely

    reached = {part: rooms for part in plan.sizes if (rooms := plan.reached(part))}
    stretches: list[Stretch] = []
    for part, rooms in reached.items():
        found = _stretches(rooms, plan.sizes[part], plan.spacing, in_the_open)
        stretches += _with_mouths(found, rooms, plan.sizes[part], plan.spacing, in_the_open)
    terms, lanes, taken = [figure(in_the_open)], [], shapely.Polygon()
    for density, shape in sorted(stretches, key=lambda stretch: stretch.density):
        excess = round(density - in_the_open, 6)
        # Only a single file of like parts packs more tightly than they do in the open.
        differs = excess < 0 or (excess > 0 and len(reached) == 1)
        if differs and (area := as_wkt(rest := shape - taken, draft.spacing)):
            lanes.append(Stretch(density, rest))
            terms.append(figure(excess) * draft.add("field", "lane", {"area": area}))
            taken |= shape
    return Packing(draft.parameter("packed", total(terms)) if lanes else terms[0], in_the_open, lanes)


def coarse_lanes(draft: Draft, plan: LinePlan) -> list[str]:
    """A warning of the narrowest lane that the grid cannot follow: one beside a thin guide, and oblique to the grid."""
    import shapely

    spacing = plan.spacing
    found: list[tuple[float, list[float]]] = []
    thin = [shapely.LineString(one.line) for one in plan.diverters if one.is_wall and one.thickness < THICK * spacing]
    edges, _ = segments_of_each(thin)
    oblique = shapely.multilinestrings(edges[abs(edges[:, 1] - edges[:, 0]).min(axis=1) > DRIFT * spacing])
    for part, size in plan.sizes.items():
        for room in plan.reached(part) if size.shorter < WIDE * spacing and oblique else []:
            slices, widths = _slices(room, size, STEP * spacing)
            is_coarse = (widths < WIDE * spacing) & shapely.dwithin(slices, oblique, THICK * spacing / 2)
            # Each rail gives its own slices.
            if (shapely.area(slices) / widths)[is_coarse].sum() / 2 >= LEAST_LENGTH * max(size.shorter, spacing):
                found += zip(widths[is_coarse], shapely.get_coordinates(shapely.centroid(slices[is_coarse])).tolist())
    return [
        f"grid.spacing: the grid is too coarse for the lane of {width:.3g} near {draft.describe_point(place)}, whose "
        f"thin guide runs across the grid, so it may pass too few parts or none; {rounded(width / WIDE, math.floor):g} "
        "would do"
        for width, place in sorted(found)[:1]
    ]


def lane_density(size: PartSize, widths: Array, in_the_open: float) -> Array:
    """The most that lanes of these widths hold, as a share of full packing. Only a single file orders itself fully."""
    across = np.maximum(widths / size.shorter, 1)
    if size.is_disc:
        # Triangles of discs stand at alternate rails (Molnar's packing). Their sides have one disc for each row.
        rows, stagger = np.divmod(across - 1 + ROW, ROW)
        per_length = rows * (rows + 1) / (rows - 1 + 2 * np.sqrt(1 - stagger**2))
        return np.asarray(np.minimum(per_length * ROW / across, np.where(rows < 2, 1, in_the_open)))
    # Some rows of boxes lie across the lane, and as many as fit beside them lie along it.
    crosswise = np.arange(MOST_ROWS + 1)[:, None] * size.longer / size.shorter
    lengthwise = np.floor(across / SNUG - crosswise)
    filled = np.where(lengthwise >= 0, crosswise + lengthwise, 0).max(axis=0)
    return np.asarray(np.minimum(filled / across, np.where(across < 2 * SNUG, 1, in_the_open)))


def _widest_lane(size: PartSize) -> float:
    return size.shorter * (1 + MOST_ROWS * (ROW if size.is_disc else 1))


def _stretches(rooms: list[Any], size: PartSize, spacing: float, in_the_open: float) -> list[Stretch]:
    """The lanes in some rooms, gathered by their density."""
    import shapely

    step = STEP * max(size.shorter, spacing)
    slices, widths = map(np.concatenate, zip(*(_slices(room, size, step) for room in rooms)))
    if not len(slices):
        return []
    lanes = areas_of(_joined(slices, size.shorter))
    inside, lane = shapely.STRtree(lanes).query(shapely.centroid(slices), "intersects")
    # Each rail gives its own slices, so they cover a lane twice.
    lengths = np.bincount(lane, shapely.area(slices[inside]) / widths[inside]) / 2
    kept = inside[lengths[lane] >= LEAST_LENGTH * size.shorter]
    slices, densities, stretches = slices[kept], lane_density(size, widths[kept], in_the_open), []
    while len(slices):
        is_alike = densities < densities.min() + SAME_DENSITY
        mean = np.average(densities[is_alike], weights=shapely.area(slices[is_alike]))
        stretches.append(Stretch(float(mean), _joined(slices[is_alike], size.shorter)))
        slices, densities = slices[~is_alike], densities[~is_alike]
    return stretches


def _with_mouths(
    stretches: list[Stretch], rooms: list[Any], size: PartSize, spacing: float, in_the_open: float
) -> Iterator[Stretch]:
    """The same stretches, each with the last cells of the funnels that lead into it, if it packs more loosely."""
    import shapely

    if not stretches:
        return
    floor, radius = shapely.union_all(rooms), _widest_lane(size) / 2
    lanes, off_the_rails = shapely.union_all([one.shape for one in stretches]), floor.buffer(-1e-2 * size.shorter)
    funnels = floor - floor.buffer(-radius).buffer(1.01 * radius) - lanes
    for density, shape in stretches:
        mouths = (shape.boundary & off_the_rails).buffer(MOUTH * spacing, quad_segs=3) & funnels
        yield Stretch(density, shapely.union_all([shape, *areas_of(mouths)]) if density < in_the_open else shape)


def _slices(room: Any, size: PartSize, step: float) -> tuple[Array, Array]:
    """Rectangles that reach from a short piece of one rail to a parallel rail across from it, and their widths."""
    import shapely

    edges, widest, hair = outline(room.simplify(1e-4 * size.shorter)), _widest_lane(size), 1e-7 * size.shorter
    rails, normals = shapely.linestrings(edges), left_normals(edges)
    first, second = shapely.STRtree(rails).query(rails, "dwithin", widest)
    is_parallel = (normals[first] * normals[second]).sum(axis=1) < -math.sqrt(1 - PARALLEL**2)
    # Rails that close in until no part fits make a wedge.
    is_apart = shapely.distance(rails[first], rails[second]) >= SNUG * size.shorter
    pieces, _ = segments_of_each(shapely.segmentize(rails[np.unique(first[is_parallel & is_apart])], step))
    starts, along, inwards = pieces[:, 0], pieces[:, 1] - pieces[:, 0], left_normals(pieces)

    def widths_at(share: float) -> Array:
        points = starts + share * along + hair * inwards
        return first_hits(edges, np.stack([points, points + widest * inwards], axis=1)).clip(max=widest) + hair

    before, after = widths_at(0.25), widths_at(0.75)
    widths = (before + after) / 2
    is_lane = (abs(after - before) < PARALLEL * np.hypot(*along.T) / 2) & (widths >= SNUG * size.shorter)
    is_lane &= widths < widest
    across = widths[:, None, None] * inwards[:, None]
    return shapely.polygons(np.concatenate([pieces, pieces[:, ::-1] + across], axis=1)[is_lane]), widths[is_lane]


def _joined(slices: Array, size: float) -> Any:
    """Their union, without the hairlines that round-off leaves between them."""
    hair = 1e-4 * size
    return grown(list(slices), hair).buffer(-hair, join_style="mitre").simplify(10 * hair)
