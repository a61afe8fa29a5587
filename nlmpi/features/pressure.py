"""Finding the contact pressure for a stage. It starts from the last one, and sweeps only where there is any."""

import functools

import numpy as np

from nlmpi.box import Pair, Patch, around
from nlmpi.case.spec import Case
from nlmpi.features.feature import Feature, SetUp
from nlmpi.formula.planes import Plane
from nlmpi.native.frames import Reductions
from nlmpi.native.library import Call
from nlmpi.output import snapshots
from nlmpi.parallel.exchange import Exchange
from nlmpi.planning.buffers import Buffer
from nlmpi.planning.cell_arrays import CellArray
from nlmpi.schemes.cells import PRESSURE
from nlmpi.schemes.contact import DRIVE, HIGHEST, MOMENTUM, OTHER_DRIVE, OTHER_PRESSURE, OVERFLOW, STRAYING
from nlmpi.stepping.binding import BINDINGS_KEPT_A_BLOCK
from nlmpi.stepping.hooks import KeptStep, RunningStage, StageHook
from nlmpi.stepping.occupancy import NOTHING, Work, joined

# A sweep carries pressure one cell on, so the pressure is kept on as many cells around the tile as a round has sweeps.
# After each round the ranks compare what is left to do.
RIM = SWEEPS_A_ROUND = 4
MOST_ROUNDS = 64
# The share of its last change that a sweep repeats. Pressure then travels as a damped wave, and does not just diffuse.
# The more rounds a stage needs, the further it has to go, and the less it is damped.
LEAST_MOMENTUM = 0.8
MOST_MOMENTUM = 0.95


class ContactPressure(Feature, StageHook):
    """Its array has the pressure that the stage will use, and any drive. A second set is for the sweeps between."""

    @staticmethod
    def is_used_by(case: Case) -> bool:
        return bool(case.contact)

    @staticmethod
    def arrays(case: Case) -> list[CellArray]:
        has_drive = case.contact and case.contact.has_coulomb_drag
        datasets = (snapshots.PRESSURE, snapshots.DRIVE) if has_drive else (snapshots.PRESSURE,)
        return [CellArray("pressure", datasets, scratch_layers=len(datasets), rim=RIM)]

    def __init__(self, set_up: SetUp) -> None:
        self._run = run = set_up.run
        self._sweeper = sweeper = set_up.scheme.sweeper
        tile = run.tile
        self._layers = run.state.arrays["pressure"]
        self._sets = [Patch(layers, self._layers.box) for layers in np.split(self._layers.array, 2)]
        tile.tables |= self._planes(0, (PRESSURE, DRIVE))
        self._kernel = tile.workspace.library.kernel(set_up.scheme.update.pressure_sweep())
        self._results = Reductions(self._kernel.program, len(sweeper.blocks))
        self._calls = functools.lru_cache(BINDINGS_KEPT_A_BLOCK * len(self._results.rows))(self._bind)
        self._fill_edge = [self._exchange(one, 1) for one in self._sets]
        self._fill_rim = self._exchange(self._layers, RIM)

        # Each scan finds the span of a block that lies within a round's reach of any pressure in the known span.
        self._known = np.zeros(2, np.int64)
        rim = around(RIM, tile.grid.dimensions)
        scan = tile.workspace.loop("blocks.occupied_slices")
        self._scans = [
            scan.bind(self._layers[box.reach(rim)], self._known, sweeper.occupancy.width, RIM, rim.y1 - 1)
            for box in sweeper.blocks
        ]
        # Whether a stage of this step has filled a cell past what the pressure allows.
        self._has_overflowed = np.zeros(1, bool)
        run.state.register_for_rollback(self._has_overflowed)
        self._fill_rim()

    def _planes(self, number: int, planes: tuple[Plane, Plane]) -> dict[Plane, Patch]:
        """The layers of one of the two sets, as the planes of a pressure and of a drive."""
        layers = self._sets[number]
        return {plane: layers.layer(index) for index, plane in enumerate(planes[: len(layers.array)])}

    def _exchange(self, patch: Patch, cells: int) -> Exchange:
        tile = self._run.tile
        wanted = [box.reach(around(cells, tile.grid.dimensions)) for box in tile.layout.tiles]
        return Exchange(tile.team, tile.layout.tiles, wanted, tile.grid.periods, patch, patch)

    def before_sweeps(self, stage: RunningStage) -> None:
        if stage.dt:
            work = stage.all_work()
            with self._run.stopwatch.timing("pressure"):
                self._solve(stage.buffers.path[0], work)

    def needs_shorter_step(self) -> bool:
        return bool(self._has_overflowed[0])

    def after_step(self, step: KeptStep) -> None:
        if self._has_overflowed[0]:
            self._has_overflowed[0] = False
            self._run.notices.warn_once(
                "overflow",
                f"at t = {self._run.clock.time:.6g} a step packs the density a tenth past contact.packed before the "
                "pressure can stop it; shorten time.dt, or leave it out",
            )

    def _solve(self, source: Buffer, work: list[Work]) -> None:
        """Find the pressure for the Euler step that is about to update the `work` of a buffer."""
        scalars = self._sweeper.scalars
        scalars[MOMENTUM] = 0
        self._sweep(source, 0, work)
        # Spans only grow, so a cell outside them has seen no pressure since the first sweep found that it needs none.
        spans = [NOTHING] * len(self._scans)
        known = {index: span if self._results[HIGHEST][index] > 0 else NOTHING for index, span in work}
        for rounds in range(MOST_ROUNDS):
            scalars[MOMENTUM] = min(max(1 - 1 / (1 + rounds), LEAST_MOMENTUM), MOST_MOMENTUM)
            spans = self._near_pressure(spans, known)
            known = dict(enumerate(spans))
            pressed = [(index, span) for index, span in known.items() if span != NOTHING]
            for sweep in range(1, SWEEPS_A_ROUND + 1):
                self._sweep(source, sweep % 2, pressed)
            largest = self._results.largest()
            straying, overflow = self._run.team.maximum(np.array([largest[STRAYING], largest[OVERFLOW]]))
            if not straying > 0:
                break
        if overflow > 0:
            self._has_overflowed[0] = True

    def _near_pressure(self, spans: list[Pair], known: dict[int, Pair]) -> list[Pair]:
        """The spans, widened to all that the pressure can reach in a round. It lies within the `known` ones."""
        self._fill_rim()
        widened = []
        for index, (span, scan) in enumerate(zip(spans, self._scans)):
            self._known[0], self._known[1] = known[index]
            widened.append(joined(span, divmod(scan(), 1 << 32)))
        return widened

    def _sweep(self, source: Buffer, layer: int, work: list[Work]) -> None:
        """Improve the pressure in one layer, and write the result to the other."""
        self._results.clear()
        for index, span in work:
            if span != NOTHING:
                self._calls(source, layer, index, span)()
        self._fill_edge[1 - layer]()

    def _bind(self, source: Buffer, layer: int, index: int, span: Pair) -> Call:
        sweeper = self._sweeper
        pressures = self._planes(layer, (PRESSURE, DRIVE)) | self._planes(1 - layer, (OTHER_PRESSURE, OTHER_DRIVE))
        planes = sweeper.with_scratch(self._kernel, {**sweeper.tile.planes(source), **pressures})
        box = sweeper.occupancy.box(index, span)
        return self._kernel.bind(box, planes, sweeper.scalars.values, self._results.rows[index])
