"""An error bar for a number, from its values on grids that are each twice as fine as the one before.

If the changes from grid to grid shrink by 2**p, the finest value is off by its last change over 2**p - 1
(Richardson). The bar is that times a factor of safety, as in Roache's grid convergence index (J. Fluids Eng. 116,
1994). It is wider wherever the changes give less reason to trust p. docs/studies.md lists the rules.
"""

import math
from collections.abc import Sequence
from itertools import pairwise, takewhile
from typing import NamedTuple

from nlmpi.study.tables import in_short

LEAST_GRIDS = 3
# The factors of safety: if two sets of three grids show about the same order, and otherwise.
CONFIRMED_SAFETY = 1.5
SAFETY = 3.0
# Two orders are about the same if they differ by no more than this share.
SAME_ORDER = 0.25
# Changes that shrink by less than this order count as not shrinking.
LEAST_ORDER = 0.25
# As shares of the value: changes that are round-off, and those too small to say anything about convergence.
ROUND_OFF = 1e-12
NEGLIGIBLE = 1e-5


class Estimate(NamedTuple):
    """The value on the finest grid, and how far the truth may be from it. `order` is the one that was observed."""

    value: float | None
    uncertainty: float | None
    order: float | None = None
    converges: bool = False

    def is_within(self, share: float) -> bool:
        if self.value is None or self.uncertainty is None:
            return False
        return self.converges and self.uncertainty <= share * abs(self.value)


def estimate(by_grid: Sequence[float | None], scheme_order: int) -> Estimate:
    """The estimate from values that run from the coarsest grid to the finest. A None cuts off those before it."""
    values = [value for value in takewhile(lambda value: value is not None, by_grid[::-1]) if value is not None][::-1]
    if len(values) < LEAST_GRIDS:
        return Estimate(values[-1] if values else None, None)
    value = values[-1]
    changes = [finer - coarser for coarser, finer in pairwise(values)]
    before, last = abs(changes[-2]), abs(changes[-1])
    largest = max(before, last)
    if largest <= ROUND_OFF * abs(value):
        return Estimate(value, ROUND_OFF * abs(value), None, converges=True)

    *earlier, order = (_order(*pair) for pair in pairwise(changes))
    if order is not None and order >= LEAST_ORDER:
        previous = earlier[-1] if earlier else None
        if previous is not None and abs(order - previous) <= SAME_ORDER * order:
            trusted, safety = min(order, previous, scheme_order), CONFIRMED_SAFETY
        else:
            # A change may be small by chance, and at a shock no scheme is of more than first order.
            trusted, safety = min(order, 1), SAFETY
            if len(changes) > 2:
                # Two in a row may be, as where cut cells fall luckily. So the one before counts at second order.
                last = max(last, abs(changes[-3]) / 4**2)
        error = max(last, before / 2**trusted) / (2**trusted - 1)
        return Estimate(value, safety * error, order, converges=True)

    # The values go up and down, or the last change is no smaller. They converge if the changes shrink on the whole.
    shrinking = 2**-LEAST_ORDER
    is_shrinking = largest < shrinking * abs(changes[-3]) if len(changes) > 2 else False
    if is_shrinking or last < shrinking * before or largest <= NEGLIGIBLE * abs(value):
        return Estimate(value, SAFETY * largest, None, converges=True)
    return Estimate(value, max(abs(value), SAFETY * (before + last)), order, converges=False)


def _order(change: float, next_change: float) -> float | None:
    """The order that two changes in a row show, if they go the same way."""
    return math.log2(change / next_change) if change * next_change > 0 else None


def described(path: str, found: Estimate, unit: str) -> str:
    """A line such as "evacuation_time = 101.3 ± 1.2 s". The bar is rounded up to two digits."""
    unit = f" {unit}" if unit else ""
    if found.value is None:
        return f"{path} has no value on the finest grid"
    stated = f"{path} = {in_short(found.value)}"
    if found.uncertainty is None:
        return f"{stated}{unit}, with no error bar: that needs its value on {LEAST_GRIDS} grids in a row"
    if not found.converges:
        return f"{stated}{unit} on the finest grid, but it does not converge, so its error is unknown"
    if not found.uncertainty:
        return f"{stated} ± 0{unit}"
    digits = 1 - math.floor(math.log10(found.uncertainty))
    bar = math.ceil(found.uncertainty * 10.0**digits - 1e-9) / 10.0**digits
    if 0 <= digits <= 9:
        return f"{path} = {found.value:.{digits}f} ± {bar:.{digits}f}{unit}"
    return f"{path} = {round(found.value, digits):.13g} ± {bar:.2g}{unit}"
