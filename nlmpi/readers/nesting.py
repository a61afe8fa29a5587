"""What it means when one shape of a drawing lies within another. All shapes are Shapely polygons."""

import math
from typing import Any

import numpy as np

from nlmpi.readers.geometries import of_type
from nlmpi.readers.strokes import near_pairs

# A shape that is this hollow is taken for the outer wall of a building.
HOLLOW = 0.5


def with_holes(shapes: list[Any], tolerance: float, source: str, depth: float = math.inf) -> list[Any]:
    """A shape within another is a hole, one within a hole is an island, and so on, for `depth` levels.

    Shapes that merely overlap add up, and one that is drawn twice counts once.
    """
    import shapely

    if len(shapes) < 2:
        return shapes
    shapes = sorted(shapes, key=lambda shape: -shape.area)
    grown = shapely.buffer(shapes, tolerance, quad_segs=2)
    shapely.prepare(grown)
    larger: list[list[int]] = [[] for _ in shapes]
    for one, other in near_pairs(shapes, shapes, 0, source):
        if one < other:
            larger[other].append(one)
    levels: dict[int, int] = {}
    holes: dict[int, list[Any]] = {}
    inner_faces = set()
    for index, shape in enumerate(shapes):
        met = [one for one in larger[index] if one in levels]
        around = [one for one in met if grown[one].covers(shape)]
        if any(grown[index].covers(shapes[one]) for one in around):
            continue
        # A partition that is drawn into the thickness of the outer wall is still within that wall's inner face.
        around += [one for one in met if one in inner_faces and (shapes[one] & shape).area > shape.area / 2]
        levels[index] = level = max((levels[one] + 1 for one in around), default=0)
        for one in around:
            if level % 2 and level < depth and levels[one] == level - 1:
                holes.setdefault(one, []).append(shape)
                if shape.area > HOLLOW * shapes[one].area:
                    inner_faces.add(index)
    polygons = []
    for index in (index for index, level in levels.items() if level % 2 == 0 and level < depth):
        rest = shapes[index] - shapely.union_all(holes[index]) if index in holes else shapes[index]
        # Shapes that leave nothing of another are its rooms, and no holes.
        polygons += [shapes[index]] if index in holes and rest.buffer(-tolerance).is_empty else of_type(rest, "Polygon")
    return polygons


def with_fills(outlines: list[Any], fills: list[Any], tolerance: float, source: str) -> Any:
    """The area of the outlines, and of the hatches and solids among them, as one geometry."""
    import shapely

    shells = [shapely.Polygon(fill.exterior) for fill in fills]
    outlined = np.zeros(len(fills), bool)
    if outlines and fills:
        boxes = shapely.bounds(shells), shapely.bounds(outlines)
        pairs = near_pairs(shells, outlines, 0, source)
        for fill, outline in pairs[abs(boxes[0][pairs[:, 0]] - boxes[1][pairs[:, 1]]).max(axis=1) <= 2 * tolerance]:
            outlined[fill] |= _coincide(shells[fill], outlines[outline], tolerance)
    # A hatch over its own outline adds only its holes.
    gaps = [shapely.Polygon(ring) for fill, is_so in zip(fills, outlined) if is_so for ring in fill.interiors]
    area = shapely.union_all(with_holes([*outlines, *gaps], tolerance, source))
    if not (bare := [fill for fill, is_so in zip(fills, outlined) if not is_so]):
        return area
    # One that stands free in the area is a hole like any other shape, such as a column. The rest add to the area.
    core = area.buffer(-tolerance, quad_segs=2)
    shapely.prepare(core)
    is_hole = shapely.contains(core, bare)
    return shapely.union_all([area, *np.array(bare)[~is_hole]]) - shapely.union_all(np.array(bare)[is_hole])


def _coincide(one: Any, other: Any, tolerance: float) -> bool:
    return all(a.buffer(2 * tolerance, quad_segs=2).covers(b) for a, b in ((one, other), (other, one)))
