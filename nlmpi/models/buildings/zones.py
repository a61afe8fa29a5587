"""Parts of a floor with a free speed of their own, such as ramps and stairs."""

from typing import Any, NamedTuple

from nlmpi.box import Array
from nlmpi.case.shapes import read_area
from nlmpi.case.table import Table
from nlmpi.formula.expr import Expr, total
from nlmpi.models.draft import Draft, as_wkt
from nlmpi.models.notation import figure
from nlmpi.models.speed_laws import Law

ZONE_KEYS = "area speed storey"


class Pace(NamedTuple):
    """A free speed; or if it `is_share`, a share of each group's speed on the level."""

    speed: float
    is_share: bool = False

    def of_group(self, own: float | None, law: Law) -> float:
        """A group with a speed of its own goes no faster than that."""
        return self.speed * (own or law.free_speed) if self.is_share else min(self.speed, own or self.speed)


class Zones:
    """`shares` has, for each pace, the field of the floor that has it. Where zones overlap, the slowest counts."""

    def __init__(self, draft: Draft, model: Table, stairs: list[tuple[Pace, Any]]) -> None:
        """`stairs` has the pace and the Shapely shape of each."""
        import shapely

        self.draft = draft
        self.shares = dict[Pace, Expr]()
        self._areas = dict[Pace, Any]()
        by_pace = dict[Pace, list[Any]]()
        for label, table in model.named_tables("zone", ZONE_KEYS).items():
            by_pace.setdefault(Pace(table.positive("speed")), []).append(read_area(table, "area").union)
            draft.tables["mark"][f"zone {label}"] = {"area": draft.shapes(table, "area"), "colour": "brown"}
        for pace, strip in stairs:
            by_pace.setdefault(pace, []).append(strip)
        taken = shapely.Polygon()
        for pace, areas in sorted(by_pace.items()):
            area = shapely.union_all(areas)
            if shapes := as_wkt(area - taken, draft.spacing):
                self.shares[pace] = draft.add("field", "zone", {"area": shapes})
                self._areas[pace] = area - taken
            taken |= area
        self._tree = shapely.STRtree(list(self._areas.values()))

    def fastest(self, own: float | None, law: Law) -> float:
        return max([own or law.free_speed, *(pace.of_group(own, law) for pace in self.shares)])

    def slower_than(self, speed: float) -> list[Any]:
        """The Shapely shapes of the zones with a lower speed."""
        return [area for pace, area in self._areas.items() if not pace.is_share and pace.speed < speed]

    def speed_on(self, line: Array, own: float | None, law: Law) -> float:
        """A group's free speed at the middle of a straight line. On the edge of a zone, the slower side counts."""
        import shapely

        if not self._areas:
            return own or law.free_speed
        middle, paces = shapely.Point(line.mean(axis=0)), list(self._areas)
        around = middle.buffer(1e-3 * self.draft.spacing, 1)
        found = self._tree.query(around, "intersects")
        speeds = [paces[index].of_group(own, law) for index in found]
        is_covered = shapely.union_all(self._tree.geometries[found]).covers(around)
        return min(speeds if is_covered else [*speeds, own or law.free_speed])

    def free_speed(self, group: str, own: float | None, law: Law) -> Expr:
        """A cell that is partly in a zone takes the time that its parts would."""
        usual = own or law.free_speed
        if not self.shares:
            return self.draft.setting(f"{group}_own_speed" if own else "free_speed", usual)
        delays = (figure(1 / pace.of_group(own, law) - 1 / usual) * share for pace, share in self.shares.items())
        return self.draft.parameter(f"{group}_speed", 1 / (figure(1 / usual) + total(delays)))
