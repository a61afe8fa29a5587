"""From a building's drawing to the places that limit its flow: exits, stairs, doors and other narrow passages."""

from typing import Any

import numpy as np

from nlmpi.case.shapes import read_area, read_doorways
from nlmpi.case.table import Table
from nlmpi.models.buildings.doors import DOOR_KEYS, gaps_at_tips, read_doors, short_zones, take_barriers
from nlmpi.models.buildings.exits import Exit, read_exits
from nlmpi.models.buildings.landings import mark_landings
from nlmpi.models.buildings.passages import DRAWING_ERROR, NARROW
from nlmpi.models.buildings.plan import FloorPlan
from nlmpi.models.buildings.resolution import coarseness_warnings
from nlmpi.models.buildings.series import joined_in_series
from nlmpi.models.buildings.stairs import Stair
from nlmpi.models.buildings.throats import Throats
from nlmpi.readers.inputs import current_inputs

# The warning names so many of the closed gaps.
GAPS_NAMED = 3


class Building:
    """`passages` has all that stay once those in series are joined, and `exits` those of each exit."""

    def __init__(
        self,
        plan: FloorPlan,
        model: Table,
        tables: dict[str, Table],
        stairs: list[Stair],
        goals: dict[str, tuple[str, ...]],
    ) -> None:
        """`tables` are those of the exits, and `goals` has the exits of each group."""
        import shapely

        self.plan = plan
        self.stairs = stairs
        self.door_tables = model.named_tables("door", DOOR_KEYS)
        openings = _openings(tables, stairs)
        throats = Throats(plan.floor, max(NARROW, plan.narrowest), openings)
        is_closed = plan.is_too_narrow(throats.widths)
        areas = {label: read_area(table, "area").union for label, table in tables.items() if "area" in table}
        plan.close_gaps(throats.lines[is_closed], shapely.union_all([openings, *areas.values()]))
        exits = read_exits(plan, tables, goals)
        ends = [one for exit in exits.values() for one in exit.passages]
        ends += [one for stair in stairs for one in stair.passages(plan)]
        everything = [*ends, *read_doors(plan, self.door_tables, ends)]
        if plan.can_be_cut:
            everything += take_barriers(plan, ends)
            everything += gaps_at_tips(plan, everything[len(ends) :])
            sinks = [areas[label] for label, exit in exits.items() if exit.shapes]
            narrow = _in_the_open(throats.lines[~is_closed & throats.are_bottlenecks()], plan, sinks)
            everything += [*plan.passages(narrow, is_drawn=False), *short_zones(plan)]
        self.passages = joined_in_series(everything, plan.floor, plan.draft.spacing) if everything else []
        mark_landings(self.passages, plan.floor)
        self.exits = {label: self._exit(label, exit) for label, exit in exits.items()}
        self._warn_of_gaps()
        current_inputs().warnings += coarseness_warnings(plan.draft, plan.floor)

    def _exit(self, label: str, drawn: Exit) -> Exit:
        passages = [one for one in self.passages if label in one.exits]
        return drawn if drawn.shapes else Exit(passages, [], sum(one.width for one in passages))

    def _warn_of_gaps(self) -> None:
        gaps, draft = sorted(self.plan.closed_gaps, key=lambda gap: -gap[2]), self.plan.draft
        if gaps:
            places = [f"{width:.3g} m at {draft.describe_point((x, y))}" for x, y, width in gaps[:GAPS_NAMED]]
            places += [f"and {len(gaps) - GAPS_NAMED} more, which `nlmpi check` lists"] * (len(gaps) > GAPS_NAMED)
            current_inputs().warnings.append(
                f"crowd.narrowest: nobody fits through less than {self.plan.narrowest:.3g} m, so "
                f"{'this gap is' if len(gaps) == 1 else 'these gaps are'} closed: {'; '.join(places)}"
            )


def _openings(exits: dict[str, Table], stairs: list[Stair]) -> Any:
    """A Shapely shape that covers the edge of the floor wherever that is an exit or a stair, and so no wall."""
    import shapely

    lines = [line for table in exits.values() if "line" in table for line in read_doorways(table, "line")]
    lines += [line for stair in stairs for line in stair.lines]
    return shapely.union_all([shapely.LineString(line).buffer(2 * DRAWING_ERROR, cap_style="flat") for line in lines])


def _in_the_open(lines: Any, plan: FloorPlan, exit_areas: list[Any]) -> list[Any]:
    """Those of some lines that lie neither in a closed gap nor within an exit's area."""
    import shapely

    x, y = lines.mean(axis=1).T
    is_open = shapely.contains_xy(plan.floor, x, y)
    for area in exit_areas:
        is_open &= ~shapely.contains_xy(area.buffer(-DRAWING_ERROR), x, y)
    return list(np.asarray(lines[is_open]))
