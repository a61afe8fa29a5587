"""Which buffer each sweep of a step reads and writes, so that an integrator needs as few buffers as can be."""

import functools
from typing import NamedTuple, TypeAlias

from nlmpi.numerics.integrators import Integrator
from nlmpi.planning.combinations import MOST_BURST_CELLS
from nlmpi.schemes.equation import Equation

# The index of one copy of all densities in a tile's `buffers`.
Buffer: TypeAlias = int

# Under local steps the stiff zone has buffers of its own: for the start of some steps that are checked together, the
# start of one of them, and two stages.
STIFF_BUFFERS = 4


class StageBuffers(NamedTuple):
    """`path` has the buffers that the state passes through, and `blended` those of the earlier states blended in."""

    path: tuple[Buffer, ...]
    blended: tuple[Buffer, ...] = ()


def buffer_count(equation: Equation) -> int:
    """How many buffers a tile needs for any step, whichever buffer that starts from."""
    stages = (stage for one in equation.integrators for stage in assign_buffers(equation, one, 0))
    for_steps = 1 + max(max(stage.path) for stage in stages)
    # The automatic step's probe for waves keeps three states, and a split stage passes through one more.
    return for_steps if equation.case.time.dt else max(for_steps, 2 + len(equation.sweeps))


def other_than(buffer: Buffer) -> Buffer:
    """A buffer that is free between two steps, while this one holds the state."""
    return 1 if buffer == 0 else 0


def assign_buffers(
    equation: Equation, integrator: Integrator, start: Buffer, lowest: Buffer = 0
) -> tuple[StageBuffers, ...]:
    """The buffers of each stage of a step from `start`, none of them below `lowest`.

    An automatic step may be taken again, and so may a step of a burst. Those leave `start` as it is.
    """
    keeps_start = equation.case.time.dt is None or equation.grid.box.size <= MOST_BURST_CELLS
    return _assign(integrator, len(equation.sweeps), start, lowest, keeps_start)


@functools.cache
def _assign(
    integrator: Integrator, sweeps: int, start: Buffer, lowest: Buffer, keeps_start: bool
) -> tuple[StageBuffers, ...]:
    """Let each sweep write to the lowest buffer whose content is not needed any more."""
    holders = [start]
    stages = []
    for index, stage in enumerate(integrator.stages):
        blended = tuple(holders[state] for state in stage.blend)
        needed_later = {
            holders[state] for coming in integrator.stages[index + 1 :] for state in coming.blend if state <= index
        }
        if keeps_start:
            needed_later.add(start)
        path = [holders[index]]
        for sweep in range(sweeps):
            busy = {path[-1], *needed_later}
            # The last sweep reads a blended state only in the cell that it writes, so it may write over one.
            if sweep < sweeps - 1:
                busy.update(blended)
            path.append(min(set(range(lowest, lowest + len(busy) + 1)) - busy))
        holders.append(path[-1])
        stages.append(StageBuffers(tuple(path), blended))
    return tuple(stages)
