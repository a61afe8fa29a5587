"""Which buffer each sweep of a step reads and writes, so that an integrator needs as few buffers as can be."""

import functools
from typing import NamedTuple

from nlmpi.numerics.integrators import Integrator
from nlmpi.schemes.equation import Equation


class StageRoute(NamedTuple):
    """`path` has the buffers that the state passes through, and `blended` those of the earlier states blended in."""

    path: tuple[int, ...]
    blended: tuple[int, ...]


def buffer_count(equation: Equation) -> int:
    """Enough for every step, whichever buffer it starts from."""
    return 1 + max(max(stage.path) for one in equation.integrators for stage in route(equation, one, 0))


def route(equation: Equation, integrator: Integrator, start: int, first: int = 0) -> tuple[StageRoute, ...]:
    """Through the buffers from `first` on. An automatic step may be taken again, so it leaves `start` as it is."""
    return _route(integrator, len(equation.sweeps), start, first, equation.case.time.dt is None)


@functools.cache
def _route(integrator: Integrator, sweeps: int, start: int, first: int, keeps_start: bool) -> tuple[StageRoute, ...]:
    """Each sweep writes to the lowest buffer whose content is not needed any more."""
    holders, stages = [start], []
    for index, stage in enumerate(integrator.stages):
        blended = tuple(holders[state] for state in stage.blend)
        later = {
            holders[state] for coming in integrator.stages[index + 1 :] for state in coming.blend if state <= index
        }
        path = [holders[index]]
        for sweep in range(sweeps):
            # The last sweep reads a blended state only in the cell that it writes, so it may write over one.
            busy = {path[-1], *later, *[start] * keeps_start, *(blended if sweep < sweeps - 1 else ())}
            path.append(min(set(range(first, first + len(busy) + 1)) - busy))
        holders.append(path[-1])
        stages.append(StageRoute(tuple(path), blended))
    return tuple(stages)
