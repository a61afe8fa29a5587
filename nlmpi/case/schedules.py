"""Schedules: rows of [time, value]. Each value holds until the next time, and before the first it is 0."""

from itertools import pairwise

import numpy as np

from nlmpi.box import Array
from nlmpi.case.table import Table


def read_schedule(table: Table, key: str, quantity: str = "value") -> tuple[Array, Array]:
    """The times and the values."""
    entries = table.get(key)
    if not isinstance(entries, list) or not entries:
        table.refuse(key, f"expected [[time, {quantity}], ...]")
    rows = Table({f"{key}[{k}]": row for k, row in enumerate(entries)}, table.path, None, table.scope, table.folder)
    times, values = np.array([rows.numbers(row, 2) for row in rows.raw], float).T.copy()
    if any(later <= earlier for earlier, later in pairwise(times)):
        table.refuse(key, "the times must increase")
    return times, values
