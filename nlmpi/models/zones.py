"""Parts of a floor with a free speed of their own, such as stairs."""

from nlmpi.case.shapes import read_area
from nlmpi.case.table import Table
from nlmpi.formula.expr import Expr, total
from nlmpi.models.draft import Draft, as_wkt
from nlmpi.models.notation import figure
from nlmpi.models.speed_laws import Law


class Zones:
    """`shares` has, for each speed, the field of the floor that has it. Where zones overlap, the slowest counts."""

    def __init__(self, draft: Draft, model: Table) -> None:
        import shapely

        self.draft = draft
        self.shares = dict[float, Expr]()
        by_speed = dict[float, list[object]]()
        for label, table in model.named_tables("zone", "area speed").items():
            by_speed.setdefault(table.positive("speed"), []).append(read_area(table, "area").union)
            draft.tables["mark"][f"zone {label}"] = {"area": draft.shapes(table, "area"), "colour": "brown"}
        taken = shapely.Polygon()
        for speed, areas in sorted(by_speed.items()):
            area = shapely.union_all(areas)
            if shapes := as_wkt(area - taken, draft.spacing):
                self.shares[speed] = draft.add("field", "zone", {"area": shapes})
            taken |= area

    def _speeds(self, own: float | None) -> list[float]:
        """A group with a speed of its own goes no faster than that."""
        return [min(speed, own or speed) for speed in self.shares]

    def fastest(self, own: float | None, law: Law) -> float:
        return max([own or law.free_speed, *self._speeds(own)])

    def free_speed(self, group: str, own: float | None, law: Law) -> Expr:
        """A cell that is partly in a zone takes the time that its parts would."""
        usual, zones = own or law.free_speed, zip(self._speeds(own), self.shares.values())
        if not self.shares:
            return self.draft.setting(f"{group}_own_speed" if own else "free_speed", usual)
        pace = figure(1 / usual) + total(figure(1 / speed - 1 / usual) * share for speed, share in zones)
        return self.draft.parameter(f"{group}_speed", 1 / pace)
