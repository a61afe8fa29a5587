"""Where on the grid a measured maximum lies, so that a warning can name the place."""

import numpy as np

from nlmpi.formula.planes import Plane
from nlmpi.native.program import Pass, Program
from nlmpi.planning.routes import StageRoute
from nlmpi.schemes.measures import Detail, Maximum, faces
from nlmpi.stepping.occupancy import NOTHING
from nlmpi.stepping.sweeps import Sweeps


def locate(sweeps: Sweeps, maximum: Maximum | None, buffer: int) -> str | None:
    """Collective: where one of the measures is largest. It compiles a program, so it is for messages only."""
    if maximum is None or maximum.formula.is_number:
        return None
    tile, probe = sweeps.tile, Plane("probe")
    kept = [sweeps.measures.pass_over(faces(axis), Detail.NONE) for axis in tile.grid.axes]
    kernel = sweeps.compile(
        Program(
            [*kept, Pass({probe: sweeps.measures.in_full(maximum)}, extent=maximum.extent)], sweeps.equation.scalars
        )
    )
    found = []
    for index, span in sweeps.in_use(StageRoute((buffer,), ())):
        if span != NOTHING:
            box = sweeps.occupancy.box(index, span)
            values, (summing, sums) = tile.zeros(box.reach(maximum.extent)), sweeps.sums.bind(buffer, box)
            planes = sweeps.with_scratch(kernel, {**tile.planes(buffer), **sums, probe: values})
            sweeps.run(summing, [kernel.bind(box, planes, sweeps.scalars.values)])
            heights = np.nan_to_num(values.array, nan=-np.inf)
            j, i = divmod(int(heights.argmax()), values.box.width)
            found.append((-heights[j, i], values.box.y0 + j, values.box.x0 + i))
    return tile.describe_least(found)
