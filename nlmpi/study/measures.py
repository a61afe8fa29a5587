"""What a study takes from each run: a value of its summary, or how far a gauge is from a measured series."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from nlmpi.box import Array
from nlmpi.errors import CaseError, quote, suggest
from nlmpi.readers.series import read_series

# The parts of a summary that may be `null` as a whole, and the keys that they have otherwise.
MAY_BE_NULL = {"jam": ("density", "time", "x", "y", "storey"), "law": ("name", "capacity")}


def value_at(summary: dict[str, Any], path: str) -> Any:
    """The value under a dotted path. A gauge's name may itself hold dots. Below a `null`, all is None."""
    if not path:
        raise CaseError(f"expected a dotted path into the summary; {suggest('', list(summary))}")
    holder: Any = summary | {key: dict.fromkeys(keys) for key, keys in MAY_BE_NULL.items() if not summary.get(key)}
    rest = path
    while rest:
        keys = _keys_of(holder)
        if not (fitting := [key for key in keys if f"{rest}.".startswith(f"{key}.")]):
            hint = suggest(rest.partition(".")[0], keys) if keys else f"{path[: -len(rest) - 1]} is one value"
            raise CaseError(f"the summary has no {quote(path)}; {hint}")
        key = max(fitting, key=len)
        holder, rest = holder[int(key) if isinstance(holder, list) else key], rest[len(key) + 1 :]
    if isinstance(holder, dict | list):
        raise CaseError(f"{quote(path)} is a part of the summary, not one value; {suggest('', _keys_of(holder))}")
    return holder


def check_is_number(summary: dict[str, Any], path: str) -> None:
    """Refuse a path that can never lead to a number."""
    if isinstance(value_at(summary, path), str) or path in ("law.name", "jam.storey"):
        raise CaseError(f"{path} is text, not a number")


def number_at(summary: dict[str, Any], path: str) -> float | None:
    found = value_at(summary, path)
    return float(found) if isinstance(found, int | float) else None


def unit_of(path: str, units: Mapping[str, str]) -> str:
    """The unit of the number under a path, from a case's `units`, or nothing if that is not known."""
    first, last = path.partition(".")[0], path.rpartition(".")[2]
    if first in ("evacuation_time", "time_left") or last in ("time", "last", "clearing_time"):
        return units.get("time", "")
    if first == "throughput" or (first == "gauges" and last in ("flow", "capacity")):
        return f"{units['amount']}/{units['time']}" if {"amount", "time"} <= units.keys() else ""
    if path in ("remaining.inside", "remaining.waiting"):
        return units.get("amount", "")
    kinds = {"density": "density", "x": "length", "y": "length", "width": "length"}
    return units.get(kinds.get(last, ""), "")


def _keys_of(holder: Any) -> list[str]:
    if isinstance(holder, list):
        return [str(index) for index in range(len(holder))]
    return list(holder) if isinstance(holder, dict) else []


@dataclass(frozen=True)
class Measurement:
    """The values of one column of series.csv at some times."""

    column: str
    times: Array
    values: Array
    file: Path

    def misfit(self, series: dict[str, Array]) -> float:
        """The root of the mean square. A run that has ended early keeps its last value."""
        return math.sqrt(np.mean((np.interp(self.times, series["time"], series[self.column]) - self.values) ** 2))


def read_measurement(column: str, path: Path, time_unit: str | None = None) -> Measurement:
    """Read the measured values of `column` from a table. Its times are converted to the case's `time_unit`."""
    return Measurement(column, *read_series(path, column, time_unit), path)
