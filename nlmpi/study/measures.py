"""What a study takes from each run: a value of its summary, or how far a gauge is from a measured series."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from nlmpi.box import Array
from nlmpi.errors import CaseError, quote, suggest
from nlmpi.readers.series import read_series


def value_at(summary: dict[str, Any], path: str) -> Any:
    """By a dotted path. A gauge's name may itself hold dots. Below a `null`, all is None."""
    holder: Any = summary
    rest = path
    while rest and holder is not None:
        keys = _keys_of(holder)
        if not (fitting := [key for key in keys if f"{rest}.".startswith(f"{key}.")]):
            raise CaseError(f"the summary has no {quote(path)}; {suggest(rest.partition('.')[0], keys)}")
        key = max(fitting, key=len)
        holder, rest = holder[int(key) if isinstance(holder, list) else key], rest[len(key) + 1 :]
    if isinstance(holder, dict | list):
        raise CaseError(f"{quote(path)} is a part of the summary, not one value; {suggest('', _keys_of(holder))}")
    return holder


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

    def misfit(self, series: dict[str, Array]) -> float:
        """The root of the mean square. A run that has ended early keeps its last value."""
        return math.sqrt(np.mean((np.interp(self.times, series["time"], series[self.column]) - self.values) ** 2))


def read_measurement(column: str, path: Path) -> Measurement:
    """Read the measured values of `column` from a table."""
    return Measurement(column, *read_series(path, column))
