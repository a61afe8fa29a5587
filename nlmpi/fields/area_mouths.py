"""The mouths of the links that are areas: all their cells. They have no width, and offer all that they hold."""

from collections.abc import Iterator

import numpy as np

from nlmpi.case.shapes import Area
from nlmpi.geometry.geometry import Geometry
from nlmpi.geometry.mouths import Mouth, find_mouths

# A cell with more than this share in the area is a mouth, and so is all that is merged with it.
MOSTLY = 0.51


def all_mouths(geometry: Geometry) -> list[Mouth]:
    """Those of lines and those of areas, by link and then by end."""
    mouths = find_mouths(geometry)
    for index, link in enumerate(geometry.case.links):
        if link.area:
            mouths += _mouths_of_area(geometry, index, link.area)
    return sorted(mouths, key=lambda mouth: mouth.link)


def _mouths_of_area(geometry: Geometry, link: int, area: Area) -> Iterator[Mouth]:
    box = geometry.grid.box.overlap(geometry.cells_around(area))
    if not box.size:
        return
    # A merged cell beside an oblique wall may be longer than the area is deep, and would carry mass right through it.
    is_inside = geometry.holds(area, box) | (geometry.share(area, box) > MOSTLY)
    is_inside &= ~geometry.is_solid(*geometry.indices(box))
    inside = ((box.x0 + i, box.y0 + j) for j, i in np.argwhere(is_inside).tolist())
    units = {cells[0]: cells for cells in (geometry.group_of.get(cell, [cell]) for cell in inside)}
    for cells, size in zip(units.values(), geometry.open_areas(list(units)) if units else ()):
        yield Mouth(link, 0, cells, width=0.0, area=size, is_main=True, behind=None)
