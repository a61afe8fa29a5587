"""Setting our figures beside a paper's."""

from typing import Any, NamedTuple

import numpy as np

# A printed table reproduces if none of our entries differs from it by more than this share.
TOLERANCE = 0.01


class Report(NamedTuple):
    """A paper's section of the page, and its rows of the summary: the table, the outcome and the settings."""

    text: str
    audit: list[tuple[str, str, str]]


def beside(ours: float, printed: float, digits: int = 4) -> str:
    return f"{ours:#.{digits}g} / {printed:g}"


def largest_difference(ours: Any, printed: Any) -> float:
    return float(np.max(abs(np.divide(ours, printed) - 1)))


def outcome(ours: Any, printed: Any) -> str:
    difference = largest_difference(ours, printed)
    return f"Reproduces, within {difference:.2%}" if difference <= TOLERANCE else "**Does not reproduce**"
