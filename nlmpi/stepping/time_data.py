"""What the formulas of t ask of the automatic step. They are sampled before the run, so that no pulse is missed.

A signal is a part of a formula that depends on t, and on nothing that the run computes. Its variation is how much
it has changed so far, up or down, as a share of its size. A step may add only a little variation, and steps land
on both sides of a jump.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from nlmpi.box import Array, Box
from nlmpi.case.grid import AXES, Grid
from nlmpi.formula.expr import Expr, evaluate, walk
from nlmpi.formula.timetables import stated_times
from nlmpi.formula.variables import with_names
from nlmpi.numerics.waves import ByMethod
from nlmpi.schemes.equation import Equation

# The variation that one step may add.
VARIATION_A_STEP = ByMethod(euler=0.01, heun=0.05)
# The first samples lie closer than a thousandth of the run. Those with more variation between them get more in
# between, until what is left is a jump within this share of the run.
SAMPLES, VARIATION_A_SAMPLE, JUMP_WIDTH = 4096, 0.02, 1e-9
MOST_POSITIONS, MOST_EVALUATIONS, MOST_SAMPLES = 1024, 1 << 25, 1 << 21
# Where sampling cannot show all that a formula of t does, the run takes at least so many steps.
LEAST_BLIND_STEPS = 2000
# These pass on the signals in their arguments, and make no pulse of their own.
PLAIN_OPERATIONS = "add", "sub", "mul", "div", "neg", "abs", "min", "max", "where", "and", "or", "not"


@dataclass(frozen=True)
class TimeData:
    """The variation up to each of the `times`; the times just before and after jumps; and a cap on the step."""

    times: Array
    variation: Array
    landings: Array
    longest_step: float
    is_resolved: bool

    def next_landing(self, time: float) -> float:
        index = int(self.landings.searchsorted(time, "right"))
        return float(self.landings[index]) if index < self.landings.size else math.inf

    def changes_much(self, start: float, end: float) -> bool:
        """Whether a signal has jumped between two times, or has changed by half its size."""
        first, last = self.landings.searchsorted([start, end], "right")
        before, after = np.interp([start, end], self.times, self.variation)
        # A jump has a landing on either side.
        return bool(last - first >= 2 or after - before > 0.5)

    def limits(self, time: float) -> ByMethod:
        """The longest steps from a time."""
        return ByMethod(*(min(float(span), self.longest_step) for span in self._spans(time)))

    def least_limits(self, times: Array) -> ByMethod:
        """The steps that are short enough from each of some times."""
        return ByMethod(*(min(float(spans.min()), self.longest_step) for spans in self._spans(times)))

    def _spans(self, times: Array | float) -> list[Any]:
        """For each method, how long it takes from the times to add the variation of one step."""
        so_far = np.interp(times, self.times, self.variation)
        return [np.interp(so_far + one, self.variation, self.times, right=math.inf) - times for one in VARIATION_A_STEP]


@dataclass(frozen=True)
class _Signal:
    formula: Expr
    positions: dict[str, Array]

    @property
    def cost(self) -> int:
        return self.positions["x"].size if self.positions else 1

    def values(self, times: Array) -> Array:
        """A row for each time."""
        values = evaluate(self.formula, {"t": times[:, None], **self.positions})
        return np.nan_to_num(np.broadcast_to(values, (times.size, self.cost)), nan=0, posinf=0, neginf=0)

    def sizes_and_changes(self, starts: Array, ends: Array) -> tuple[Array, Array]:
        """The signal's size and its change in each interval of time, as means over the positions."""
        sizes, changes = np.zeros((2, starts.size))
        for part in Box(0, starts.size, 0, 1).bands(max((1 << 16) // self.cost, 1)):
            chosen = slice(part.x0, part.x1)
            before, after = self.values(starts[chosen]), self.values(ends[chosen])
            sizes[chosen] = np.maximum(abs(before), abs(after)).mean(axis=1)
            changes[chosen] = abs(after - before).mean(axis=1)
        return sizes, changes


def sample_time_data(equation: Equation) -> TimeData | None:
    """Sample the formulas of t over the whole run. Returns None if there are none."""
    case = equation.case
    signals: dict[tuple[Expr, Box | None], _Signal] = {}
    is_blind = False
    for formula, box in _formulas(equation):
        for part in walk(with_names(formula), stop=_ends_search):
            if "t" not in part.names or not _ends_search(part):
                is_blind |= "t" in part.names and part.op not in PLAIN_OPERATIONS
            elif part.names == {"t"}:
                signals[part, None] = _Signal(part, {})
            else:
                signals[part, box] = _Signal(part, _positions(case.grid, box))
                is_blind |= box.size > MOST_POSITIONS
    end = case.time.end
    if not signals or not end:
        return None
    longest_step = end / LEAST_BLIND_STEPS if is_blind else math.inf
    stated = np.concatenate([stated_times(signal.formula) for signal in signals.values()])
    stated = stated[(stated > 0) & (stated < end)]
    sampled = _sampled(list(signals.values()), end, longest_step, np.zeros(0))
    # Samples miss a short pulse and a small jump, but the formula states when those are.
    near = 3 * JUMP_WIDTH * end
    missed = stated[sampled.landings.searchsorted(stated - near) == sampled.landings.searchsorted(stated + near)]
    return _sampled(list(signals.values()), end, longest_step, missed) if missed.size else sampled


def _ends_search(part: Expr) -> bool:
    """Whether the search for signals ends at a part: one without t, of t alone, or of t and position."""
    return (
        "t" not in part.names or part.names == {"t"} or (part.names <= {"t", *AXES} and part.op not in PLAIN_OPERATIONS)
    )


def _formulas(equation: Equation) -> Iterator[tuple[Expr, Box]]:
    """Each formula that a step evaluates, with the cells in which it does."""
    case, grid = equation.case, equation.grid
    for side, boundary in enumerate(case.boundaries):
        ghost = grid.cells[side // 2] if side % 2 else -1
        yield from (
            (value, grid.box.with_span(side // 2, ghost, ghost + 1)) for value in (*boundary.values, *boundary.fluxes)
        )
    yield from ((formula, grid.box) for formula in equation.stated_formulas)


def _positions(grid: Grid, box: Box) -> dict[str, Array]:
    """The centres of a box's cells, or of a lattice of them."""
    across = min(box.width, max(math.isqrt(MOST_POSITIONS), MOST_POSITIONS // box.height))
    counts = across, min(box.height, MOST_POSITIONS // across)
    lines = (grid.position(axis, np.linspace(*box.span(axis), counts[axis], endpoint=False) // 1) for axis in (0, 1))
    return {axis: values.ravel() for axis, values in zip(AXES, np.meshgrid(*lines))}


def _sampled(signals: list[_Signal], end: float, longest_step: float, jump_times: Array) -> TimeData:
    """Sample until all change is resolved. Steps will land on both sides of the `jump_times`, and of any others."""
    # Uneven gaps, so that no wave can hide by having a crest at every sample.
    times = (np.arange(SAMPLES + 1) + 0.4 * np.sin(np.arange(SAMPLES + 1.0) ** 2)) * end / SAMPLES
    times[0], times[-1] = 0, end
    # Far below its mean a signal no longer matters, or a tail would take steps without end.
    means = [0.3 * signal.sizes_and_changes(times[:-1], times[1:])[0].mean() for signal in signals]
    beside_jumps = np.concatenate([jump_times - JUMP_WIDTH * end / 4, jump_times + JUMP_WIDTH * end / 4]).clip(0, end)
    times = np.union1d(times, beside_jumps)
    starts, ends = times[:-1], times[1:]
    budget = min(MOST_SAMPLES, MOST_EVALUATIONS // sum(signal.cost for signal in signals))
    finished, landings, is_resolved = [], [beside_jumps], True
    while starts.size:
        added = np.zeros(starts.size)
        for signal, mean in zip(signals, means):
            sizes, changes = signal.sizes_and_changes(starts, ends)
            added = np.maximum(added, changes / np.maximum(np.maximum(sizes, mean), 1e-300))
        coarse = added > VARIATION_A_SAMPLE
        jumps = coarse & (ends - starts < JUMP_WIDTH * end)
        is_new = jumps & ~np.isin(starts, beside_jumps)
        landings += [starts[is_new] - JUMP_WIDTH * end, ends[is_new] + JUMP_WIDTH * end]
        added[jumps], coarse = 0, coarse & ~jumps
        if (budget := budget - 4 * int(coarse.sum())) < 0:
            is_resolved, coarse = False, np.zeros_like(coarse)
        finished.append(np.stack([ends[~coarse], added[~coarse]]))
        cuts = np.linspace(starts[coarse], ends[coarse], 5, axis=1)
        starts, ends = cuts[:, :-1].ravel(), cuts[:, 1:].ravel()
    found = np.concatenate([np.zeros((2, 1)), *finished], axis=1)
    times, added = found[:, found[0].argsort()]
    # The slight rise makes the variation invertible where nothing changes.
    return TimeData(
        times, added.cumsum() + 1e-9 * times / end, np.unique(np.concatenate(landings)), longest_step, is_resolved
    )
