"""Running and standing in turn, for random times. The seed alone decides them, so they are a formula of t."""

import math
import random
import zlib

import numpy as np

from nlmpi import limits
from nlmpi.case.table import Table
from nlmpi.formula.expr import Expr
from nlmpi.formula.timetables import timetable

STOP_KEYS = "mtbf mttr seed"
LARGEST_SEED = 2**53


def read_stops(table: Table, label: str, end: float) -> Expr:
    """A formula that is 1 while running and 0 while standing, up to the time `end`. It starts by running."""
    running, standing = table.positive("mtbf"), table.number("mttr", low=0)
    # Two machines must not stop together just because neither has a seed.
    seed = table.number("seed", zlib.crc32(label.encode()), low=0, high=LARGEST_SEED)
    if not seed.is_integer():
        table.refuse("seed", f"expected a whole number, not {seed:g}")
    if (count := end / (running + standing)) > limits.RANDOM_STOPS:
        table.refuse("mtbf", f"gives about {count:.3g} stops by time.end, past the limit of {limits.RANDOM_STOPS}")
    # Python promises that `random` gives the same numbers in every release. NumPy's distributions may change.
    generator, times = random.Random(int(seed)), [0.0]
    while times[-1] <= end:
        for mean in running, standing:
            times.append(times[-1] - mean * math.log(1 - generator.random()))
    return timetable(np.array(times), 1.0 - np.arange(len(times)) % 2)
