"""Feeders put parts on the belts, as far as there is room."""

from typing import Any

from nlmpi.case.table import Table
from nlmpi.formula.expr import Expr
from nlmpi.models.conveyors.belts import check_on_belt
from nlmpi.models.draft import Draft
from nlmpi.models.notation import clamped, figure, total_of

FEEDER_KEYS = "area part rate schedule"
# A feeder slows over this last part of the way to a full belt.
FEEDER_RAMP = 0.05


def add_feeders(draft: Draft, model: Table, floor: Any, footprints: dict[str, float], packed: Expr) -> None:
    """`packed` is the density at which parts touch, by position."""
    room = clamped((packed - total_of(footprints)) / figure(FEEDER_RAMP))
    for label, table in model.named_tables("feeder", FEEDER_KEYS).items():
        check_on_belt(table, floor)
        part, rate, area = draft.inflow(f"feeder_{label}", table, "part", footprints)
        draft.add_source(part, rate * area * room)
        draft.offer_gauge(f"{label}_turned_away", {"integral": rate * area * (1 - room) / footprints[part]})
