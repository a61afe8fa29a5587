"""Where on the grid a measured maximum lies, so that a warning can name the place."""

import numpy as np

from nlmpi.formula.planes import Plane
from nlmpi.native.program import Pass, Program
from nlmpi.planning.buffers import StageBuffers
from nlmpi.schemes.measures import Detail, Maximum, faces
from nlmpi.stepping.discretisation import Discretisation
from nlmpi.stepping.occupancy import NOTHING
from nlmpi.stepping.sweeper import BlockCalls

PROBE = Plane("probe")


def locate(scheme: Discretisation, maximum: Maximum | None) -> str | None:
    """Collective: where one of the measures is largest now. It compiles a program, so it is for messages only."""
    if maximum is None or maximum.formula.is_number:
        return None
    sweeper, tile, measures = scheme.sweeper, scheme.run.tile, scheme.bound.measures
    passes = [measures.pass_over(faces(axis), Detail.NONE) for axis in tile.grid.axes]
    passes.append(Pass({PROBE: measures.in_full(maximum)}, extent=maximum.extent))
    kernel = sweeper.compile(Program(passes, tile.equation.scalars))
    found = []
    for index, span in sweeper.blocks_in_use(StageBuffers((tile.current,)), sweeper.occupancy):
        if span != NOTHING:
            box = sweeper.occupancy.box(index, span)
            values = tile.zeros(box.reach(maximum.extent))
            summing, sums = sweeper.sums.bind(tile.current, box)
            planes = sweeper.with_scratch(kernel, {**tile.planes(tile.current), **sums, PROBE: values})
            sweeper.run_calls(BlockCalls(summing, [kernel.bind(box, planes, sweeper.scalars.values)]))
            heights = np.nan_to_num(values.array, nan=-np.inf)
            j, i = divmod(int(heights.argmax()), values.box.width)
            found.append((-heights[j, i], values.box.y0 + j, values.box.x0 + i))
    return tile.describe_least(found)
