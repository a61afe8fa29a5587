"""The plan of a line as each class of part meets it: where it has room, and where it can get to."""

from collections.abc import Sequence
from typing import Any

from nlmpi.case.table import Table
from nlmpi.formula.expr import ONE
from nlmpi.geometry.geometry import CRACK
from nlmpi.models.conveyors.belts import Belt
from nlmpi.models.conveyors.diverters import Diverter
from nlmpi.models.conveyors.stations import Station, has_other_ways_in, read_outlets, read_sources
from nlmpi.models.conveyors.ways import PartSize, Ways
from nlmpi.models.draft import Draft


class LinePlan:
    """`belt_floor` is all belts as one Shapely shape, and `floor` that without the case's own walls."""

    def __init__(
        self,
        draft: Draft,
        model: Table,
        floor: Any,
        belts: list[Belt],
        diverters: list[Diverter],
        footprints: dict[str, float],
    ) -> None:
        self.spacing, self.belts, self.diverters = draft.spacing, belts, diverters
        # As on the grid, belts that miss each other by round-off are joined.
        crack = CRACK * draft.spacing
        joined = floor.buffer(crack, join_style="mitre").buffer(-crack, join_style="mitre")
        self.belt_floor = joined.simplify(crack / 100)
        self.floor = draft.without_walls(self.belt_floor)
        self.sizes = {part: PartSize.of(table) for part, table in model.named_tables("part", None).items()}
        self.sources, self.outlets = read_sources(draft, model, footprints), read_outlets(model, footprints)
        self.knows_all_sources = not has_other_ways_in(draft)
        self._ways: dict[tuple[float, tuple[str, ...]], Ways] = {}

    def ways(self, size: float, diverters: Sequence[Diverter]) -> Ways:
        key = size, tuple(one.label for one in diverters)
        if key not in self._ways:
            self._ways[key] = Ways(self.floor, diverters, size, self.spacing)
        return self._ways[key]

    def ways_of(self, part: str, switched: Sequence[Diverter] = ()) -> Ways:
        """Between the fixed diverters that act on a class, and some that are switched."""
        fixed = [one for one in self.diverters if part in one.parts and one.in_place is ONE]
        return self.ways(self.sizes[part].shorter, [*fixed, *switched])

    def switched(self, part: str) -> list[Diverter]:
        return [one for one in self.diverters if part in one.parts and one.in_place is not ONE]

    def sources_of(self, part: str) -> list[Station]:
        return [source for source in self.sources if part in source.parts]

    def fed(self, part: str, pieces: Sequence[Any]) -> list[Any]:
        """Those of some pieces of the floor in which parts of a class may start or be fed."""
        sources = self.sources_of(part)
        return [one for one in pieces if not self.knows_all_sources or any(source.overlaps(one) for source in sources)]

    def reached(self, part: str) -> list[Any]:
        """The rooms that a class can get to while no switched diverter is in place."""
        return self.fed(part, self.ways_of(part).rooms)
