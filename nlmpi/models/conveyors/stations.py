"""The places at which parts come onto the belts, and those at which they leave."""

from dataclasses import dataclass
from typing import Any

from nlmpi.case.positions import read_positions
from nlmpi.case.shapes import read_area
from nlmpi.case.table import Table
from nlmpi.models.draft import Draft


@dataclass(frozen=True)
class Station:
    """A start area, a class's positions, a feeder or an outlet. `key` names it in messages."""

    key: str
    shape: Any
    parts: tuple[str, ...]
    # The least of its area with which it still does its job.
    needs: float

    def overlaps(self, piece: Any) -> bool:
        """More than a shared edge does, or the round-off along one."""
        return bool((self.shape & piece).area > 1e-6 * min(self.shape.area, piece.area))


def read_sources(draft: Draft, model: Table, footprints: dict[str, float]) -> list[Station]:
    """Tables that lack a key are passed over here, and refused where they are put to use."""
    import shapely

    sources = []
    for part, table in model.named_tables("part", None).items():
        if "area" in table and "count" in table and (count := table.number("count", low=0)):
            sources.append(
                Station(table.key("area"), read_area(table, "area").union, (part,), count * footprints[part])
            )
        if "positions" in table:
            # A part at a measured position is spread over this radius, and cannot be put elsewhere.
            radius = max(footprints[part] ** 0.5, draft.spacing)
            shape = shapely.union_all(
                shapely.buffer(shapely.points(read_positions(table, "positions")), radius, quad_segs=2)
            )
            sources.append(Station(table.key("positions"), shape, (part,), shape.area))
    for table in model.named_tables("feeder", None).values():
        if "area" in table:
            # As in `Draft.inflow`, the name of a feeder's class may be in any letter case.
            parts = tuple(part for part in footprints if part.lower() == str(table.raw.get("part", part)).lower())
            parts = parts or tuple(footprints)
            sources.append(Station(table.path, read_area(table, "area").union, parts, footprints[parts[0]]))
    return sources


def read_outlets(model: Table, footprints: dict[str, float]) -> list[Station]:
    return [
        Station(table.path, read_area(table, "area").union, table.choices("part", footprints), 0)
        for table in model.named_tables("outlet", None).values()
        if "area" in table
    ]


def has_other_ways_in(draft: Draft) -> bool:
    """Whether general keys beside the model may bring parts in or carry them across, so that they can be anywhere."""
    raw = draft.root.raw
    densities = [table.raw for table in draft.root.named_tables("density", None).values()]
    is_fed = any(key in table for table in densities for key in ("initial", "source", "transport"))
    return is_fed or "boundary" in raw or "link" in raw or "floor" in raw.get("geometry", {})
