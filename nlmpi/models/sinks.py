"""The gauges of exits and outlets that are areas. Where two overlap, only the earlier one counts."""

from typing import Any

from nlmpi.case.read_gauges import in_items
from nlmpi.case.shapes import read_area
from nlmpi.models.draft import Draft, as_wkt


class SinkGauges:
    """Makes one gauge after another, each without what those before it count."""

    def __init__(self, draft: Draft) -> None:
        self._draft = draft
        # Each earlier sink as a Shapely shape, and the densities that it counts.
        self._earlier: list[tuple[Any, set[str]]] = []

    def gauge(self, shapes: list[Any], item_masses: dict[str, float]) -> dict[str, Any]:
        """The table of a gauge that counts the items of these densities which leave in an area."""
        import shapely

        spacing = self._draft.spacing
        area = read_area(self._draft.root.child({"area": shapes}, "", None), "area").union
        rivals = [other for other, counted in self._earlier if counted >= item_masses.keys()]
        overlapping = [other for other in rivals if (area & other).area > 1e-9 * spacing**2]
        self._earlier.append((area, set(item_masses)))
        rest = as_wkt(area - shapely.union_all(overlapping), spacing) if overlapping else shapes
        return {"sink": rest, "of": in_items(item_masses)} if rest else {"sink": shapes, "of": 0}
