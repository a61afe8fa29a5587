"""The past of a delayed term's integrand: records at a spacing of their own, and interpolation between them."""

import bisect
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nlmpi.box import Patch
from nlmpi.case.spec import Case, NonlocalTerm
from nlmpi.formula.expr import load, maximum, minimum, name, total
from nlmpi.formula.planes import Plane, Storage
from nlmpi.native.library import Call
from nlmpi.native.program import Pass, Program
from nlmpi.numerics.lagrange import lagrange_weights
from nlmpi.planning.buffers import Buffer
from nlmpi.planning.cell_arrays import CellArray
from nlmpi.runtime.context import RunContext

# By the scheme's order, the records that one interpolation reads.
NODES = {1: 2, 2: 4, 5: 6}
# Times that differ by less than this share of the spacing are one time.
SAME_TIME = 1e-6
# A record that lies closer to another than this share of the interval in question would magnify their difference.
LEAST_GAP = 0.25
# Every so many records are tested. One that its neighbours miss by more than the share of its size gives a warning.
RECORDS_A_TEST = 16
ALLOWED_MISS = 0.01

PAST = Plane("past", storage=Storage.TILE)
# Writes the integrand of the state in a buffer, at a time, into a patch.
Evaluate = Callable[[Buffer, float, Patch], None]


class Record(NamedTuple):
    """When the integrand was recorded, in which layer, and whether it may be negative anywhere."""

    time: float
    layer: int
    may_be_negative: bool


def history_array(case: Case, term: NonlocalTerm) -> CellArray:
    """The records of one delay, those that an interpolation needs before them, and a layer for the present."""
    layers = term.records + NODES[case.scheme.order] // 2 + 2
    datasets = tuple(f"other.values/{term.name}_history_{layer}" for layer in range(layers))
    return CellArray(f"history of {term.name}", datasets, scratch_layers=1, is_in_snapshots=False)


class History:
    """Records the first state in each interval of `spacing`. All ranks call its methods together."""

    def __init__(self, run: RunContext, term: NonlocalTerm, target: Patch, evaluate: Evaluate) -> None:
        """`recall` writes to the `target`."""
        self._run = run
        self._term = term
        self._target = target
        self._evaluate = evaluate
        self._spacing = term.delay / term.records
        array = run.state.arrays[f"history of {term.name}"]
        if not run.state.restored:
            # Memory is taken only as it is written to. If it runs out, that should be now and not hours later.
            array.array.fill(0)
        self._layers = [array.layer(index) for index in range(len(array.array))]
        self._present = len(self._layers) - 1
        saved = run.state.register(f"history of {term.name}", lambda: list(self._records))
        self._records: list[Record] = [Record(*record) for record in saved or ()]

        self._nodes = NODES[run.case.scheme.order]
        self._sources = [Plane("record", (index,), Storage.TILE) for index in range(self._nodes)]
        scalars = [*(name(f"weight {index}") for index in range(self._nodes)), name("low"), name("high")]
        value = total(weight * load(source) for weight, source in zip(scalars, self._sources))
        # Beside a jump the polynomial overshoots, which must not take a term below 0 or out of a range.
        interpolating = Pass({PAST: minimum(maximum(value, scalars[-2]), scalars[-1])})
        library = run.tile.workspace.library
        self._interpolation = library.kernel(Program([interpolating], tuple(scalar.value for scalar in scalars)))
        self._scalars = np.zeros(len(scalars))
        self._interpolating = functools.lru_cache(8)(self._bind_interpolation)
        self._depth = library.kernel(Program([Pass(maxima={"depth": -load(PAST)})]))
        # The top of the range, if the integrand is a density that has one.
        tops = (one.range[1] for one in run.case.densities if one.range and name(one.name) is term.stated_of)
        self._top = next(tops, math.inf)

    def _interval(self, time: float) -> int:
        return math.floor(time / self._spacing + SAME_TIME)

    def is_due(self) -> bool:
        """Whether the present state belongs in the history. One that is there already may have changed since."""
        now = self._run.clock.time
        last = self._records[-1].time if self._records else -math.inf
        return last in (now, -math.inf) or self._interval(now) > self._interval(last)

    def recall(self, buffer: Buffer, time: float) -> None:
        """Write the integrand of one delay before a stage. If that stage starts a step, first record it if due."""
        if (buffer, time) == (self._run.tile.current, self._run.clock.time) and self.is_due():
            self._record(buffer, time)
        then = max(time - self._term.delay, 0.0)
        records = self._records
        if then > records[-1].time:
            # The step is longer than the delay, so the stage's own state is the only later one.
            records = [records[-1], self._written(buffer, time, self._present)]
        chosen = self._around(records, then)
        weights = lagrange_weights([record.time for record in chosen], then)
        low = -math.inf if any(record.may_be_negative for record in chosen) else 0.0
        self._scalars[:] = [*weights, *[0.0] * (self._nodes - len(chosen)), low, self._top]
        self._interpolating(tuple(record.layer for record in chosen))()

    def _record(self, buffer: Buffer, time: float) -> None:
        records = self._records
        if records and records[-1].time == time:
            layer = records.pop().layer
        else:
            layer = records.pop(0).layer if len(records) == self._present else len(records)
        records.append(self._written(buffer, time, layer))
        if layer % RECORDS_A_TEST == RECORDS_A_TEST - 1:
            self._test_spacing()

    def _written(self, buffer: Buffer, time: float, layer: int) -> Record:
        tile = self._run.tile
        self._evaluate(buffer, time, self._layers[layer])
        if self._nodes == 2:
            # A mean of two records cannot overshoot, so their signs need not be known.
            return Record(time, layer, may_be_negative=True)
        depth = np.zeros(1)
        self._depth.bind(tile.box, {PAST: self._layers[layer]}, results=depth)()
        return Record(time, layer, bool(tile.team.maximum(depth)[0] > 0))

    def _around(self, records: list[Record], time: float) -> list[Record]:
        """The records to interpolate between: those on either side of a time, and then the nearest others.

        The start is a kink, which comes back smoother after each delay. So the first few of those are not crossed.
        """
        after = bisect.bisect_left(records, time, key=lambda record: record.time)
        if after == 0:
            return records[:1]
        chosen = records[after - 1 : after + 1]
        gap = LEAST_GAP * (chosen[1].time - chosen[0].time)
        delays = math.floor(time / self._term.delay)
        earliest, latest = (-math.inf, math.inf)
        if delays < self._nodes:
            margin = SAME_TIME * self._spacing
            earliest, latest = delays * self._term.delay - margin, (delays + 1) * self._term.delay + margin
        near = records[max(after - self._nodes, 0) : after + self._nodes]
        for record in sorted(near, key=lambda record: abs(record.time - time)):
            is_apart = all(abs(record.time - other.time) >= gap for other in chosen)
            if len(chosen) < self._nodes and is_apart and earliest <= record.time <= latest:
                chosen.append(record)
        return chosen

    def _bind_interpolation(self, layers: tuple[int, ...]) -> Call:
        """A plane that is not needed has the weight 0, and may stand for any record."""
        patches = [self._layers[layer] for layer in (layers * self._nodes)[: self._nodes]]
        planes = {PAST: self._target, **dict(zip(self._sources, patches))}
        return self._interpolation.bind(self._run.tile.box, planes, self._scalars)

    def _test_spacing(self) -> None:
        """Warn if the last record but one is far from the mean of its neighbours, and steps were left unrecorded."""
        run, term = self._run, self._term
        first, middle, last = self._records[-3:]
        if last.time - first.time < 3 * run.clock.dt or run.notices.has_warned(f"history {term.name}"):
            return
        weights = lagrange_weights([first.time, last.time], middle.time)
        sums = np.zeros(2)
        for band in run.tile.box.bands():
            before, value, after = (self._layers[record.layer][band] for record in (first, middle, last))
            missed = weights[0] * before + weights[1] * after - value
            # The kernel smooths out what is much finer than itself.
            for axis, ((low, high), spacing) in enumerate(zip(term.support, run.case.grid.spacing)):
                starts = np.arange(0, missed.shape[1 - axis], max(int((high - low) / spacing / 2), 1))
                missed = np.add.reduceat(missed, starts, axis=1 - axis)
            sums += abs(missed).sum(), abs(value).sum()
        miss, size = run.team.total(sums)
        # Halfway between two records, the error is a quarter of that across two intervals.
        if miss / 4 > ALLOWED_MISS * size:
            run.notices.warn_once(
                f"history {term.name}",
                f"at t = {run.clock.time:.6g}, what nonlocal.{term.name} sums changes too fast for the {term.records} "
                f"records that span its delay; raise nonlocal.{term.name}.records",
            )
