"""The mouths of the links that are areas: all their cells. They have no width, and offer all that they hold."""

from collections.abc import Iterator

import numpy as np

from nlmpi.case.shapes import Area
from nlmpi.geometry.geometry import Geometry
from nlmpi.geometry.mouths import Mouth, find_mouths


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
    is_inside = geometry.holds(area, box) & ~geometry.is_solid(*geometry.indices(box))
    volumes = np.broadcast_to(geometry.volume(box), box.shape)
    for j, i in np.argwhere(is_inside).tolist():
        cell = box.x0 + i, box.y0 + j
        if (cells := geometry.group_of.get(cell, [cell]))[0] == cell:
            size = len(cells) * float(volumes[j, i]) * geometry.grid.cell_area
            yield Mouth(link, 0, cells, width=0.0, area=size, is_main=True, behind=None)
