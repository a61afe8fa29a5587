"""The function `integral`: a formula's integral over the domain, to the same bits on any tiles.

Each cell's value is split into two whole numbers of a small unit, and those add up exactly in any order.
"""

import functools
import math

from nlmpi.formula.expr import Expr, apply, where
from nlmpi.native.frames import Reductions
from nlmpi.native.library import Call
from nlmpi.native.program import Pass
from nlmpi.planning.buffers import Buffer
from nlmpi.schemes.cells import SOLID, UNITS, flagged
from nlmpi.stepping.cell_formulas import CellFormulas
from nlmpi.stepping.sweeper import Sweeper

# Each part has so many bits, so that the sum over a band of cells is exact too.
PART_BITS = 26
BAND_CELLS = 1 << 24
# The unit changes only when the largest value has changed by this many bits. Then the cells are read a second time.
BITS_A_CHANGE = 4
LEAST_EXPONENT = -960


class DomainIntegral:
    """Calling it is collective."""

    def __init__(self, sweeper: Sweeper, formula: Expr) -> None:
        self._sweeper = sweeper
        amount = where(flagged(SOLID), 0, formula * sweeper.equation.coefficients.volume)
        coarse = apply("floor", amount * UNITS + 0.5)
        fine = apply("floor", (amount * UNITS - coarse) * 2.0**PART_BITS + 0.5)
        self._formulas = CellFormulas(
            sweeper, Pass(maxima={"size": abs(amount)}, sums={"coarse": coarse, "fine": fine})
        )
        self._boxes = [band for box in self._formulas.boxes for band in box.bands(BAND_CELLS)]
        self._results = Reductions(self._formulas.kernel.program, len(self._boxes))
        self._calls = functools.cache(self._bind)
        # No value is above 2 to this power. The last one is only a first guess, and has no bearing on the result.
        self._exponent = 0

    def _bind(self, buffer: Buffer) -> list[Call]:
        return [
            call
            for box, row in zip(self._boxes, self._results.rows)
            for call in self._formulas.bind(buffer, box, {}, row)
        ]

    def __call__(self, buffer: Buffer, time: float) -> float:
        sweeper = self._sweeper
        while True:
            sweeper.scalars[UNITS] = math.ldexp(1, PART_BITS - self._exponent)
            self._formulas.run(buffer, time, self._calls(buffer))
            rows = [row for some in sweeper.tile.team.gather(self._results.rows.tolist()) for row in some]
            sizes, coarse, fine = zip(*rows)
            if not max(sizes) < math.inf:
                return math.nan
            exponent = max(-(-math.frexp(max(sizes))[1] // BITS_A_CHANGE) * BITS_A_CHANGE, LEAST_EXPONENT)
            if exponent == self._exponent:
                break
            self._exponent = exponent
        if not math.isfinite(sum(fine)):
            return math.nan
        units = (sum(map(int, coarse)) << PART_BITS) + sum(map(int, fine))
        return float(units) * math.ldexp(sweeper.tile.grid.cell_area, exponent - 2 * PART_BITS)
