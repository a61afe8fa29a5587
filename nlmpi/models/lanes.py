"""The density at which parts touch in a lane. Between rails that are only a few parts apart, they pack loosely."""

import math
from typing import Any

import numpy as np

from nlmpi.box import Array
from nlmpi.formula.expr import Expr, total
from nlmpi.geometry.lattice import left_normals, outline
from nlmpi.models.draft import Draft, as_wkt
from nlmpi.models.line_plan import LinePlan
from nlmpi.models.notation import figure
from nlmpi.models.ways import SNUG, PartSize, pieces_in

# In diameters: the distance between two rows of a hexagonal packing.
ROW = math.sqrt(3) / 2
# With more rows of discs than this, no width packs them 2% more loosely than they pack at random.
MOST_ROWS = 4
# Rails make a lane if the sine of their angle is less, so that its width changes little from one part to the next.
PARALLEL = 0.1
# In sizes of a part: the step at which a lane's width is taken, and its least length, which is that of one zigzag.
STEP, LEAST_LENGTH = 0.25, 2
# Stretches whose densities differ by less than this share one field, and their mean.
SAME_DENSITY = 0.01


def packed_by_position(draft: Draft, plan: LinePlan, in_the_open: float) -> Expr:
    """A formula of fields. Where several classes can get into a lane, the one that packs most loosely counts."""
    import shapely

    reached = {part: rooms for part in plan.sizes if (rooms := plan.reached(part))}
    stretches = [
        one for part, rooms in reached.items() for one in _stretches(rooms, plan.sizes[part], plan.spacing, in_the_open)
    ]
    terms, taken = [figure(in_the_open)], shapely.Polygon()
    for density, shape in sorted(stretches, key=lambda stretch: stretch[0]):
        # Only a single file of like parts packs more tightly than they do in the open.
        differs = density < in_the_open - 1e-6 or (density > in_the_open + 1e-6 and len(reached) == 1)
        if differs and (area := as_wkt(shapely.MultiPolygon(pieces_in(shape - taken)), draft.spacing)):
            terms.append(figure(round(density - in_the_open, 6)) * draft.add("field", "lane", {"area": area}))
            taken |= shape
    return draft.parameter("packed", total(terms)) if len(terms) > 1 else terms[0]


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


def _stretches(rooms: list[Any], size: PartSize, spacing: float, in_the_open: float) -> list[tuple[float, Any]]:
    """The lanes in some rooms, as pairs of a density and a Shapely shape."""
    import shapely

    widest = size.shorter * (1 + MOST_ROWS * (ROW if size.is_disc else 1))
    step = STEP * max(size.shorter, spacing)
    slices, widths = map(np.concatenate, zip(*(_slices(room, size.shorter, widest, step) for room in rooms)))
    if not len(slices):
        return []
    lanes = np.array(pieces_in(_joined(slices, size.shorter)), object)
    inside, lane = shapely.STRtree(lanes).query(shapely.centroid(slices), "intersects")
    # Each rail gives its own slices, so they cover a lane twice.
    lengths = np.bincount(lane, shapely.area(slices[inside]) / widths[inside]) / 2
    kept = inside[lengths[lane] >= LEAST_LENGTH * size.shorter]
    slices, densities, stretches = slices[kept], lane_density(size, widths[kept], in_the_open), []
    while len(slices):
        is_alike = densities < densities.min() + SAME_DENSITY
        mean = np.average(densities[is_alike], weights=shapely.area(slices[is_alike]))
        stretches.append((float(mean), _joined(slices[is_alike], size.shorter)))
        slices, densities = slices[~is_alike], densities[~is_alike]
    return stretches


def _slices(room: Any, narrowest: float, widest: float, step: float) -> tuple[Array, Array]:
    """Rectangles that reach from a short piece of one rail to a parallel rail across from it, and their widths."""
    import shapely

    edges = outline(room.simplify(1e-4 * narrowest))
    rails, normals = shapely.linestrings(edges), left_normals(edges)
    tree = shapely.STRtree(rails)

    def face_each_other(first: Array, second: Array) -> Array:
        is_parallel = (normals[first] * normals[second]).sum(axis=1) < -math.sqrt(1 - PARALLEL**2)
        # Rails that close in until no part fits make a wedge.
        return np.asarray(is_parallel & (shapely.distance(rails[first], rails[second]) >= SNUG * narrowest))

    first, second = tree.query(rails, "dwithin", widest)
    chosen = np.unique(first[face_each_other(first, second)])
    points, rail = shapely.get_coordinates(shapely.segmentize(rails[chosen], step), return_index=True)
    is_piece = rail[:-1] == rail[1:]
    starts, ends, rail = points[:-1][is_piece], points[1:][is_piece], chosen[rail[1:][is_piece]]

    # A ray from the middle of each piece finds the rail across from it.
    middles = (starts + ends) / 2
    rays = shapely.linestrings(np.stack([middles, middles + widest * normals[rail]], axis=1))
    piece, hit = tree.query(rays, "intersects")
    piece, hit = piece[hit != rail[piece]], hit[hit != rail[piece]]
    widths = shapely.distance(shapely.points(middles[piece]), shapely.intersection(rays[piece], rails[hit]))
    order = np.lexsort((widths, piece))
    nearest = order[np.unique(piece[order], return_index=True)[1]]
    nearest = nearest[face_each_other(rail[piece[nearest]], hit[nearest]) & np.isfinite(widths[nearest])]
    piece, widths = piece[nearest], widths[nearest]
    across = widths[:, None] * normals[rail[piece]]
    corners = np.stack([starts[piece], ends[piece], ends[piece] + across, starts[piece] + across], axis=1)
    return shapely.polygons(corners), widths


def _joined(slices: Array, size: float) -> Any:
    """Their union, without the hairlines that round-off leaves between them."""
    import shapely

    hair = 1e-4 * size
    grown = shapely.union_all(shapely.buffer(slices, hair, join_style="mitre"))
    return grown.buffer(-hair, join_style="mitre").simplify(10 * hair)
