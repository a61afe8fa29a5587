"""Sensors on a line, such as photo eyes. Each is a variable that switches on the mean density in its area."""

from typing import Any

from nlmpi.case.shapes import read_area
from nlmpi.case.table import Table
from nlmpi.models.conveyors.belts import check_on_belt
from nlmpi.models.conveyors.friction import is_contact
from nlmpi.models.conveyors.lanes import Packing
from nlmpi.models.draft import Draft
from nlmpi.models.notation import total_of
from nlmpi.readers.inputs import current_inputs

SENSOR_KEYS = "area on off"


def add_sensors(draft: Draft, model: Table, floor: Any, packing: Packing) -> None:
    """Call it once all other columns of the series have their names."""
    for label, table in model.named_tables("sensor", SENSOR_KEYS).items():
        if label in draft.tables["density"] or label in draft.tables["gauge"]:
            model.refuse(f"sensor.{label}", "a class of part or an outlet has this name too; choose another")
        check_on_belt(table, floor)
        on, off = table.positive("on"), table.positive("off")
        if on > 1:
            table.refuse("on", f"is a share of full packing, and so at most 1, not {on:g}")
        if off > on:
            table.refuse("off", f"must be at most `on`, which is {on:g}, not {off:g}")
        if is_contact(model) and on >= (packed := packing.mean_over(read_area(table, "area").union & floor)):
            cause = f"a queue packs to only {packed:.2f}, so the sensor may never pass {on:g}"
            current_inputs().warnings.append(f"{table.key('on')}: {cause}; lower it")
        shapes = draft.shapes(table, "area")
        weight = draft.add("field", f"sensor_{label}", {"area": shapes, "total": 1})
        mean = f"integral({weight * total_of(draft.tables['density'])})"
        draft.tables["variable"][label] = {"on": f"{mean} > {on!r}", "off": f"{mean} < {off!r}"}
        draft.tables["mark"][f"sensor {label}"] = {"area": shapes, "colour": "brown", "on": label}
