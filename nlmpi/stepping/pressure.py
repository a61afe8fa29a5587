"""Finding the contact pressure for a stage. It starts from the last one, and sweeps only where there is any."""

import functools
from time import perf_counter

import numpy as np

from nlmpi.box import Pair, around
from nlmpi.native.frames import Reductions
from nlmpi.native.library import Call
from nlmpi.parallel.exchange import Exchange
from nlmpi.schemes.cells import PRESSURE
from nlmpi.schemes.contact import HIGHEST, MOMENTUM, OTHER_PRESSURE, OVERFLOW, STRAYING
from nlmpi.schemes.update import Update
from nlmpi.stepping.occupancy import NOTHING, joined
from nlmpi.stepping.sweeps import BINDINGS_KEPT_A_BLOCK, Sweeps, Work
from nlmpi.tile.tile import PRESSURE_RIM

# A sweep carries pressure one cell on. After each round the ranks compare what is left to do.
SWEEPS_A_ROUND, MOST_ROUNDS = PRESSURE_RIM, 64
# The share of its last change that a sweep repeats. Pressure then travels as a damped wave, and does not just diffuse.
# The more rounds a stage needs, the further it has to go, and the less it is damped.
LEAST_MOMENTUM, MOST_MOMENTUM = 0.8, 0.95


class Pressure:
    """The tile's `pressure` has two layers: the one that the stage will use, and one for the sweeps between."""

    def __init__(self, sweeps: Sweeps, update: Update) -> None:
        self.sweeps, self.tile, self.occupancy = sweeps, sweeps.tile, sweeps.occupancy
        tile = self.tile
        assert tile.pressure is not None
        self.layers = tile.pressure
        self.kernel = tile.workspace.library.kernel(update.pressure_sweep())
        self.results = Reductions(self.kernel.program, len(sweeps.blocks))
        self._calls = functools.lru_cache(2 * BINDINGS_KEPT_A_BLOCK * len(self.results.rows))(self._bind)

        def exchange(cells: int, layer: int | None) -> Exchange:
            patch = self.layers if layer is None else self.layers.layer(layer)
            wanted = [box.reach(around(cells, tile.grid.dimensions)) for box in tile.layout.tiles]
            return Exchange(tile.team, tile.layout.tiles, wanted, tile.grid.periods, patch, patch)

        self._fill_edge, self._fill_rim = [exchange(1, 0), exchange(1, 1)], exchange(PRESSURE_RIM, None)
        self._known = np.zeros(2, np.int64)
        rim, loop = around(PRESSURE_RIM, tile.grid.dimensions), tile.workspace.loop("blocks.occupied_slices")
        reach = self.occupancy.width, PRESSURE_RIM, rim.y1 - 1
        self._scans = [loop.bind(self.layers[box.reach(rim)], self._known, *reach) for box in sweeps.blocks]
        # Whether a stage since this was last cleared has filled a cell past what the pressure allows.
        self.has_overflowed = False
        self._fill_rim()

    def solve(self, source: int, work: list[Work]) -> None:
        """Collective: for the Euler step that is about to move the `work` of a buffer, whose halo is filled."""
        began, scalars = perf_counter(), self.sweeps.scalars
        scalars[MOMENTUM] = 0
        self._sweep(source, 0, work)
        # Spans only grow, so a cell outside them has seen no pressure since the first sweep found that it needs none.
        spans = [NOTHING] * len(self._scans)
        known = {index: span if self.results[HIGHEST][index] > 0 else NOTHING for index, span in work}
        for rounds in range(MOST_ROUNDS):
            scalars[MOMENTUM] = min(max(1 - 1 / (1 + rounds), LEAST_MOMENTUM), MOST_MOMENTUM)
            spans = self._near_pressure(spans, known)
            known = dict(enumerate(spans))
            pressed = [(index, span) for index, span in known.items() if span != NOTHING]
            for sweep in range(1, SWEEPS_A_ROUND + 1):
                self._sweep(source, sweep % 2, pressed)
            largest = self.results.largest()
            straying, overflow = self.tile.team.maximum(np.array([largest[STRAYING], largest[OVERFLOW]]))
            if not straying > 0:
                break
        self.has_overflowed |= bool(overflow > 0)
        self.sweeps.seconds["pressure"] += perf_counter() - began

    def _near_pressure(self, spans: list[Pair], known: dict[int, Pair]) -> list[Pair]:
        """The spans, widened to all that the pressure can reach in a round. It lies within the `known` ones."""
        self._fill_rim()
        widened = []
        for index, (span, scan) in enumerate(zip(spans, self._scans)):
            self._known[0], self._known[1] = known[index]
            widened.append(joined(span, divmod(scan(), 1 << 32)))
        return widened

    def _sweep(self, source: int, layer: int, work: list[Work]) -> None:
        self.results.clear()
        for index, span in work:
            if span != NOTHING:
                self._calls(source, layer, index, span)()
        self._fill_edge[1 - layer]()

    def _bind(self, source: int, layer: int, index: int, span: Pair) -> Call:
        pressures = {PRESSURE: self.layers.layer(layer), OTHER_PRESSURE: self.layers.layer(1 - layer)}
        planes = self.sweeps.with_scratch(self.kernel, {**self.tile.planes(source), **pressures})
        box = self.occupancy.box(index, span)
        return self.kernel.bind(box, planes, self.sweeps.scalars.values, self.results.rows[index])
