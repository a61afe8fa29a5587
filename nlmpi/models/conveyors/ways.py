"""Where a part of a given size has room between the edges of the belts, the walls and some diverters."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nlmpi.box import Array
from nlmpi.case.table import Table
from nlmpi.geometry.lattice import areas_of
from nlmpi.models.buildings.throats import Throats
from nlmpi.models.conveyors.diverters import Diverter

# A part passes a gap of this share of its size, since arcs are drawn as polygons and coordinates are rounded.
SNUG = 0.998
# In cells: half the thickness of a diverter that has none, and of a wall across a gap.
HAIR, PLUG = 1e-6, 1e-3


@dataclass(frozen=True)
class PartSize:
    """A box's two sides, or a disc's diameter twice."""

    shorter: float
    longer: float
    is_disc: bool

    @staticmethod
    def of(part: Table) -> "PartSize":
        sides = [part.number("diameter")] if "diameter" in part else part.numbers("size", 2)
        return PartSize(min(sides), max(sides), "diameter" in part)


def body_of(diverter: Diverter, spacing: float, as_felt: bool = False) -> Any:
    """A diverter as a Shapely shape: as it is drawn, or as the model has it."""
    import shapely

    line = shapely.LineString(diverter.felt_line if as_felt else diverter.line)
    return line.buffer(diverter.thickness / 2 + HAIR * spacing, quad_segs=6)


def grown(shapes: Sequence[Any], distance: float) -> Any:
    """The union of some Shapely shapes, each wider by a hair. Their mitred outlines may cross themselves."""
    import shapely

    wider = shapely.buffer(np.array(shapes, object), distance, join_style="mitre")
    return shapely.union_all(shapely.make_valid(wider, method="structure"))


def touching(shapes: Sequence[Any], other: Any, distance: float) -> list[Any]:
    """Those of some Shapely shapes that come so near to another."""
    import shapely

    shapely.prepare(other)
    return [shape for shape in shapes if other.dwithin(shape, distance)]


class Ways:
    """`region` is what the `diverters` leave of the floor. Plugs across the gaps that are too narrow cut it up.

    Of the pieces, the `rooms` are wide enough for the part somewhere, and the `slivers` nowhere. All are Shapely
    shapes. A corner, or the wedge before an oblique diverter, has no such gap, and so stays a part of its room.
    """

    def __init__(self, floor: Any, diverters: Sequence[Diverter], size: float, spacing: float) -> None:
        import shapely

        self.diverters = diverters
        self.region = floor - shapely.union_all([body_of(one, spacing) for one in diverters])
        # Shapes on the two sides of a plug are nearer than this to its line.
        self.contact = 2 * PLUG * spacing
        self._gaps = shapely.linestrings(throats_of(self.region, SNUG * size))
        self.plugs = shapely.union_all(shapely.buffer(self._gaps, PLUG * spacing, cap_style="square"))
        pieces = areas_of(self.region - self.plugs)
        has_room = ~shapely.is_empty(shapely.buffer(np.array(pieces, object), -SNUG * size / 2))
        self.rooms = [piece for piece, fits in zip(pieces, has_room) if fits]
        self.slivers = [piece for piece, fits in zip(pieces, has_room) if not fits]

    def gaps_beside(self, pieces: Sequence[Any]) -> list[Any]:
        """The lines across the gaps that are too narrow, of those which border some pieces. The narrowest is first."""
        import shapely

        tree = shapely.STRtree(shapely.centroid(self._gaps))
        return list(self._gaps[np.unique(tree.query(np.array(pieces, object), "dwithin", self.contact)[1])])


def throats_of(region: Any, widest: float) -> Array:
    """The lines across which a Shapely shape is narrower than nearby, and than `widest`. The narrowest is first."""
    return Throats(region, widest).lines if region.area else np.zeros((0, 2, 2))
