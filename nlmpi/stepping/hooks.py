"""How a feature acts within a step: around each stage, and when the step is kept."""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from nlmpi.box import Box, Patch
from nlmpi.formula.planes import Plane
from nlmpi.native.frames import Reductions
from nlmpi.native.library import Call
from nlmpi.numerics.waves import ByMethod
from nlmpi.planning.buffers import Buffer, StageBuffers
from nlmpi.planning.combinations import FastPath
from nlmpi.runtime.burst_parts import BurstPart
from nlmpi.stepping.attempt import Attempt
from nlmpi.stepping.kernels import Measurements
from nlmpi.stepping.occupancy import Work


@dataclass(slots=True)
class RunningStage:
    """What hooks see of a stage. `dt` is that of the whole step, and `weight` the stage's share in it."""

    buffers: StageBuffers
    dt: float
    weight: float
    measurements: Measurements
    work: Iterable[Work]

    def all_work(self) -> list[Work]:
        """Collective: wait for the halo, and return the part of each block that the stage will update."""
        self.work = list(self.work)
        return self.work


class KeptStep(NamedTuple):
    """A step that counts. `results` has those of the last sweep of each zone."""

    dt: float
    results: Sequence[Reductions]


class StageHook(BurstPart):
    """Override what a feature needs. All ranks call each method together, so it may communicate.

    A step may be rejected. Whatever its stages change must therefore be registered with the RunState for rollback.
    """

    # The fast paths that stay open. Bursts need machine code for all that the hook does in Python, and under
    # local steps each zone has stages.
    supports: frozenset[FastPath] = frozenset()

    def bind_block(self, box: Box, written: Collection[Plane]) -> tuple[list[Call], dict[Plane, Patch]]:
        """Calls to follow a sweep's kernel on a box, and where it must keep those of its `written` planes for them.

        Only the rank that has the box calls this.
        """
        return [], {}

    def before_sweeps(self, stage: RunningStage) -> None:
        """Act before the densities are updated, but after any first pass."""

    def after_sweep(self, stage: RunningStage, buffer: Buffer) -> None:
        """Act on the buffer that a sweep has just written."""

    def after_stage(self, stage: RunningStage) -> None:
        """Act on what the whole stage has done."""

    def needs_shorter_step(self) -> bool:
        """Whether the automatic step should be rejected and halved. The answer must be the same on all ranks."""
        return False

    def accuracy_limits(self, attempt: Attempt) -> ByMethod:
        """The longest automatic steps that it can follow, by what an attempt has shown. All ranks must agree."""
        return ByMethod.alike(math.inf)

    def keep_stages(self, dt: float) -> None:
        """The stages since the last call, which make a step of `dt`, count. Under local steps each zone calls it."""

    def after_step(self, step: KeptStep) -> None:
        """The clock and the densities have moved on by a whole step."""

    def burst_after_sweep(self, buffers: StageBuffers, buffer: Buffer, results: Reductions) -> list[Call]:
        """Machine code that stands for `after_sweep` in a burst."""
        return []

    def burst_after_stage(self, weight: float, results: Reductions) -> list[Call]:
        """Machine code that stands for `after_stage` in a burst."""
        return []
