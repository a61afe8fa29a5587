"""Finding the contact pressure for a stage. It starts from the last one, and sweeps only where there is any."""

import functools

import numpy as np

from nlmpi.box import Array, Pair, Patch, around
from nlmpi.case.spec import Case
from nlmpi.features.feature import Feature, SetUp
from nlmpi.formula.planes import Plane
from nlmpi.native.frames import Reductions
from nlmpi.native.library import Call
from nlmpi.native.program import Program
from nlmpi.output import snapshots
from nlmpi.parallel.exchange import Exchange
from nlmpi.planning.buffers import Buffer
from nlmpi.planning.cell_arrays import CellArray
from nlmpi.schemes.cells import PRESSURE
from nlmpi.schemes.contact import DRIVE, MOMENTUM, OTHER_DRIVE, OTHER_PRESSURE, OVERFLOW, STRAYING, marking
from nlmpi.stepping.binding import BINDINGS_KEPT_A_BLOCK
from nlmpi.stepping.hooks import KeptStep, RunningStage, StageHook
from nlmpi.stepping.occupancy import NOTHING, Work

# A sweep carries pressure one cell on, so the pressure is kept on as many cells around the tile as a round has sweeps.
# After each round the ranks compare what is left to do. In a steady flow nothing is, so the first round is short.
RIM = SWEEPS_A_ROUND = 4
SWEEPS_OF_FIRST_ROUND = 2
# This bounds the cost of a stage. The next goes on from that pressure, and braking bounds the density meanwhile.
MOST_ROUNDS = 64
# The share of its last change that a sweep repeats. Pressure then travels as a damped wave, and does not just diffuse.
# The more rounds a stage needs, the further it has to go, and the less it is damped.
LEAST_MOMENTUM = 0.8
MOST_MOMENTUM = 0.95
# The calls of so many whole sweeps are kept.
SWEEPS_KEPT = 64


class ContactPressure(Feature, StageHook):
    """Its array has the pressure that the stage will use, and any drive. A second set is for the sweeps between.

    The cells to sweep are given by flags, with a row for each block and a column for each of its slices.
    """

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
        tile, blocks, width = run.tile, sweeper.blocks, sweeper.occupancy.width
        self._layers = run.state.arrays["pressure"]
        self._sets = [Patch(layers, self._layers.box) for layers in np.split(self._layers.array, 2)]
        tile.tables |= self._planes(0, (PRESSURE, DRIVE))
        self._fill_edge = [self._exchange(one, 1) for one in self._sets]
        self._fill_rim = self._exchange(self._layers, RIM)

        # The slices in which the stage updates anything, those that are crowded, and those near any pressure.
        slices = max((end for _, end in sweeper.occupancy.whole), default=0)
        self._in_use, self._crowded, self._pressed = self._flags = np.zeros((3, len(blocks), slices), np.int64)
        scan, rim = tile.workspace.loop("blocks.flag_slices"), around(RIM, tile.grid.dimensions)
        pressures = Patch(self._layers.array[:: len(self._sets[0].array)], self._layers.box)
        self._find_crowded, self._find_pressed = [], []
        for box, in_use, crowded, pressed in zip(blocks, *self._flags):
            self._find_crowded.append(scan.bind(pressures[box][1:], in_use, crowded, width, 0, 0))
            self._find_pressed.append(scan.bind(pressures[box.reach(rim)], crowded, pressed, width, RIM, rim.y1 - 1))

        assert run.case.contact
        marks = marking(run.case.contact, tile.equation.coefficients)
        self._marking = tile.workspace.library.kernel(Program([marks], tile.equation.scalars))
        self._kernel = tile.workspace.library.kernel(set_up.scheme.update.pressure_sweep())
        self._results = Reductions(self._kernel.program, self._pressed.size)
        kept_for_each_block = functools.lru_cache(BINDINGS_KEPT_A_BLOCK * max(len(blocks), 1))
        self._marking_call = kept_for_each_block(self._bind_marking)
        self._call = kept_for_each_block(self._bind)
        self._sweep_calls = functools.lru_cache(SWEEPS_KEPT)(self._bind_sweep)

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
        self._flag_crowded(source, work)
        scalars[MOMENTUM] = 0
        self._sweep(source, self._crowded, [0])
        for rounds in range(MOST_ROUNDS):
            scalars[MOMENTUM] = min(max(1 - 1 / (1 + rounds), LEAST_MOMENTUM), MOST_MOMENTUM)
            self._flag_pressed()
            self._results.clear()
            self._sweep(source, self._pressed, [1, 0] * ((SWEEPS_A_ROUND if rounds else SWEEPS_OF_FIRST_ROUND) // 2))
            largest = self._results.largest()
            straying, overflow = self._run.team.maximum(np.array([largest[STRAYING], largest[OVERFLOW]]))
            if not straying > 0:
                break
            self._crowded[...] = self._pressed
        if overflow > 0:
            self._has_overflowed[0] = True

    def _flag_crowded(self, source: Buffer, work: list[Work]) -> None:
        """Lower all flags, and raise those of the slices in which any cell may need a pressure."""
        self._flags.fill(0)
        for index, span in work:
            if span != NOTHING:
                self._in_use[index, span[0] : span[1]] = 1
                self._marking_call(source, index, span)()
                self._find_crowded[index]()

    def _flag_pressed(self) -> None:
        """Raise the flags of all slices that the pressure can reach in a round. It lies within the crowded ones.

        No flag falls, so a cell without one has seen no pressure since the first sweep found that it needs none.
        """
        self._fill_rim()
        for scan in self._find_pressed:
            scan()

    def _sweep(self, source: Buffer, flags: Array, sets: list[int]) -> None:
        """For each of the `sets` in turn, improve its pressure, and write the result to the other one."""
        for number in sets:
            for call in self._sweep_calls(source, number, flags.tobytes()):
                call()
            self._fill_edge[1 - number]()

    def _bind_sweep(self, source: Buffer, number: int, flags: bytes) -> list[Call]:
        """A call for each run of flagged slices."""
        raised = np.frombuffer(flags, np.int64).reshape(self._pressed.shape)
        blocks, edges = (indices.tolist() for indices in np.nonzero(np.diff(raised, prepend=0, append=0)))
        return [
            self._call(source, number, index, span) for index, span in zip(blocks[::2], zip(edges[::2], edges[1::2]))
        ]

    def _bind(self, source: Buffer, number: int, index: int, span: Pair) -> Call:
        sweeper = self._sweeper
        pressures = self._planes(number, (PRESSURE, DRIVE)) | self._planes(1 - number, (OTHER_PRESSURE, OTHER_DRIVE))
        planes = sweeper.with_scratch(self._kernel, {**sweeper.tile.planes(source), **pressures})
        results = self._results.rows[index * self._pressed.shape[1] + span[0]]
        return self._kernel.bind(sweeper.occupancy.box(index, span), planes, sweeper.scalars.values, results)

    def _bind_marking(self, source: Buffer, index: int, span: Pair) -> Call:
        sweeper = self._sweeper
        planes = {**sweeper.tile.planes(source), OTHER_PRESSURE: self._sets[1].layer(0)}
        return self._marking.bind(sweeper.occupancy.box(index, span), planes, sweeper.scalars.values)
