"""The two zones of local steps on one tile: which cells are stiff, and the stages that move each zone."""

from collections.abc import Sequence

import numpy as np

from nlmpi.box import Array, Box, Pair, Patch, around
from nlmpi.formula.planes import Plane
from nlmpi.native.library import PlaneData
from nlmpi.planning.buffers import STIFF_BUFFERS, Buffer
from nlmpi.schemes.cells import CLOSED, FLAGS, RESTING, pending_plane
from nlmpi.schemes.update import Update
from nlmpi.stepping.discretisation import Discretisation
from nlmpi.stepping.hooks import StageHook
from nlmpi.stepping.kernels import compile_stage
from nlmpi.stepping.merging import CellMerging
from nlmpi.stepping.occupancy import FixedBoxes
from nlmpi.stepping.runge_kutta import RungeKutta
from nlmpi.stepping.squares import Squares
from nlmpi.stepping.stage import Stage
from nlmpi.stepping.stepper import checked_details


class StepZones:
    """A face between two stiff cells belongs to the stiff zone, and every other one to the calm zone.

    `calm` and `stiff` take the steps of each, once the zones are laid out. The stiff zone works in buffers of its
    own, from `first_buffer` on, of which it touches only a small part.
    """

    calm: RungeKutta
    stiff: RungeKutta

    def __init__(self, scheme: Discretisation, hooks: Sequence[StageHook], squares: Squares) -> None:
        """Collective: allocate the stiff zone's buffers, and compile the kernels of both zones."""
        self.tile = tile = scheme.run.tile
        self.squares = squares
        self._scheme = scheme
        self._sweeper = scheme.sweeper
        self._hooks = hooks
        layers = len(tile.equation.balances)
        self.first_buffer = len(tile.buffers)
        tile.buffers += [tile.zeros(tile.flags.box, layers) for _ in range(STIFF_BUFFERS)]
        update = Update(tile.equation, scheme.bound.measures, tile.noisy_sums(), is_zoned=True)
        self._kernels = compile_stage(scheme.sweeper, update, checked_details(tile.equation))
        # What the calm step sends into the stiff cells, a unit of time.
        self._pending = tile.zeros(tile.box, layers)
        # The box around the stiff cells of each block that has any.
        self._boxes: dict[int, Box] = {}
        self._chosen: Array = np.zeros(0, bool)

    def lay_out(self, chosen: Array) -> None:
        """Collective: make these squares the stiff zone."""
        if np.array_equal(chosen, self._chosen):
            return
        self._chosen = chosen
        blocks, squares = self._sweeper.blocks, self.squares
        self.forget_pending()
        self._boxes = {index: box for index, block in enumerate(blocks) if (box := squares.within(chosen, block)).size}
        calm_merged: list[list[Pair]] = []
        stiff_merged: list[list[Pair]] = []
        for members in self.tile.geometry.groups:
            is_stiff = all(chosen[j // squares.side, i // squares.side] for i, j in members)
            (stiff_merged if is_stiff else calm_merged).append(members)
        self._is_stiff = self._stiff_cells(chosen, calm_merged)
        self.calm = self._steps_of_zone(calm_merged, is_stiff=False)
        self.stiff = self._steps_of_zone(stiff_merged, is_stiff=True)
        read = self._surroundings(chosen)
        self._read = [box for block in blocks if (box := squares.within(read, block)).size]

    def _steps_of_zone(self, merged_cells: list[list[Pair]], is_stiff: bool) -> RungeKutta:
        sweeper = self._sweeper
        flags = self._flags(is_stiff)
        planes: dict[int, dict[Plane, PlaneData]] = {index: {FLAGS: flags} for index in range(len(sweeper.blocks))}
        for index in self._boxes:
            planes[index] |= {pending_plane(k): self._pending.layer(k) for k in range(len(self._pending.array))}
        selection = FixedBoxes(self._boxes) if is_stiff else sweeper.occupancy
        hooks = list(self._hooks)
        if self.tile.geometry.is_cut:
            hooks.insert(0, CellMerging(sweeper, selection, merged_cells))
        stage = Stage(sweeper, self._kernels, selection, hooks, planes)
        return RungeKutta(stage, self._scheme.bound, lowest=self.first_buffer if is_stiff else 0, is_local=True)

    def _stiff_cells(self, chosen: Array, calm_merged: list[list[Pair]]) -> Patch:
        """Which cells are stiff, on the halo too. A merged cell is calm unless all of it lies in the squares."""
        tile, side = self.tile, self.squares.side
        box = tile.flags.box.reach(around(1, tile.grid.dimensions))
        i, j = tile.geometry.indices(box)
        is_stiff = chosen[j // side, i // side]
        for column, row in (cell for members in calm_merged for cell in members):
            if chosen[row // side, column // side]:
                is_stiff[np.ix_(j.ravel() == row, i.ravel() == column)] = False
        return Patch(is_stiff, box)

    def _flags(self, of_stiff_zone: bool) -> Patch:
        """The tile's flags, with the other zone's cells at rest and its faces closed."""
        box, is_stiff = self.tile.flags.box, self._is_stiff
        flags = Patch.zeros(box, dtype=np.uint8)
        flags[box] = self.tile.flags[box] | (is_stiff[box] != of_stiff_zone) * np.uint8(RESTING)
        for axis in self.tile.grid.axes:
            is_stiff_face = is_stiff[box] & is_stiff[box.shift(axis - 1, -axis)]
            flags[box] |= (is_stiff_face != of_stiff_zone) * np.uint8(CLOSED[axis])
        return flags

    def _surroundings(self, chosen: Array) -> Array:
        """The squares that the stiff zone reads. A transform of the whole grid reads all."""
        if self._sweeper.sums.prepare(0):
            return np.ones_like(chosen)
        return self.squares.widened(chosen, max(map(abs, self._sweeper.reach)))

    def forget_pending(self) -> None:
        for box in self._boxes.values():
            self._pending[box] = 0

    def hand_to_stiff(self, buffer: Buffer) -> None:
        """Copy the stiff cells and those around them into each of the stiff zone's buffers."""
        for own in self.tile.buffers[self.first_buffer :]:
            for box in self._read:
                own[box] = self.tile.buffers[buffer][box]

    def hand_back(self, source: Buffer, target: Buffer) -> None:
        """Copy the stiff cells from one of the stiff zone's buffers into that of the calm step."""
        for box in self._boxes.values():
            np.copyto(self.tile.buffers[target][box], self.tile.buffers[source][box], where=self._is_stiff[box])
        self._sweeper.occupancy.forget_blocks(target, self._boxes)
