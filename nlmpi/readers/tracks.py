"""Which of the first two columns of a trajectory without headings is the id, and which the frame."""

import math
import statistics
from collections.abc import Iterable
from itertools import pairwise

from nlmpi.readers.numerals import to_number

# The usual order is given up only if it makes people move this many times as far from one frame to the next.
LEAST_RATIO = 2
# Fewer steps than this say nothing of what is typical.
LEAST_STEPS = 4


def has_frames_first(rows: Iterable[list[str]]) -> bool:
    """Whether rows are `frame id x y`, and not the usual `id frame x y`. A true track moves by short steps."""
    parsed = ([value for cell in cells[:4] if (value := to_number(cell)) is not None] for cells in rows)
    numbers = [row for row in parsed if len(row) == 4]
    as_usual, swapped = _typical_step(numbers, 0), _typical_step(numbers, 1)
    return as_usual is not None and swapped is not None and as_usual > LEAST_RATIO * swapped


def _typical_step(rows: list[list[float]], id_column: int) -> float | None:
    """The median distance between an id's positions in successive frames, if there are enough."""
    ordered = sorted(rows, key=lambda row: (row[id_column], row[1 - id_column]))
    steps = [math.dist(a[2:], b[2:]) for a, b in pairwise(ordered) if a[id_column] == b[id_column]]
    return statistics.median(steps) if len(steps) >= LEAST_STEPS else None
