"""Rates, speeds and switches that change in time: as a formula of t, or as a list of times and values."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from nlmpi.case.schedules import read_schedule
from nlmpi.case.table import Table
from nlmpi.formula.expr import Expr, name, total
from nlmpi.formula.parser import parse
from nlmpi.models.notation import T, figure

# All of a case's schedules may meet in one formula, which must stay within the limits on its length and operations.
MOST_CHARACTERS = 12_000
MOST_ROWS = 500


def formula_of_time(table: Table, key: str, is_signed: bool = False) -> Expr:
    """Read a formula of t, keeping the names of the user's parameters. A constant is negative only if `is_signed`."""
    if table.formula(key, ["t"]).names:
        return parse(table.raw[key], {label: name(label) for label in table.scope})
    return figure(table.number(key) if is_signed else table.number(key, low=0))


class Schedules:
    """Spells schedules out as formulas, as long as those stay short. Further ones become parameters."""

    def __init__(self, add_parameter: Callable[[str, Any], Expr]) -> None:
        self._add_parameter = add_parameter
        self._characters_left = MOST_CHARACTERS

    def read(
        self, table: Table, key: str, quantity: str, allowed: Collection[float] = (), is_signed: bool = False
    ) -> Expr:
        """The formula of t for rows of [time, value]. A value is negative only if `is_signed`."""
        times, values = read_schedule(table, key, quantity)
        if allowed and not set(values) <= set(allowed):
            table.refuse(key, f"each value must be {quantity}")
        if min(values) < 0 and not is_signed:
            table.refuse(key, "the times must increase, and no value may be negative")
        if len(times) <= MOST_ROWS:
            begun = [figure(time) <= T if time > 0 else figure(1) for time in times]
            spans = [start & (figure(end) > T) for start, end in zip(begun, times[1:])] + begun[-1:]
            formula = total(figure(value) * span for value, span in zip(values, spans))
            if (length := len(str(formula))) <= self._characters_left:
                self._characters_left -= length
                return formula
        return self._add_parameter("schedule", {"schedule": np.column_stack([times, values]).tolist()})
