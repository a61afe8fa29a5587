"""A picture of the densities at one time."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from nlmpi.box import Array
from nlmpi.case.spec import Case
from nlmpi.report.drawing import draw_density, figure, label, legend_beside, panel_aspect, plain


def draw_state(case: Case, time: float, densities: Mapping[str, Array]) -> Figure:
    grid, title = case.grid, plain(f"{case.title}, t = {time:.4g} {case.units.get('time', '')}")
    if grid.dimensions == 1:
        axes = (picture := figure(7, 3.5)).subplots()
        lines = [axes.plot(grid.position(0, grid.box.indices(0)), values)[0] for values in densities.values()]
        legend_beside(axes, lines, list(densities))
        axes.set(xlabel=label(case, "x", "length"), ylabel=label(case, "density", "density"))
    else:
        bounds = [[grid.low[axis], grid.high[axis]] for axis in grid.axes]
        picture = figure(7, len(densities) * (min(5.5 * panel_aspect(bounds), 5) + 0.6) + 0.4)
        for index, ((name, values), (axes,)) in enumerate(
            zip(densities.items(), picture.subplots(len(densities), squeeze=False))
        ):
            image = draw_density(axes, case, bounds, values, (np.min(values), np.max(values)), index, not index)
            axes.set(xlabel=label(case, "x", "length"), ylabel=label(case, "y", "length"))
            picture.colorbar(image, label=label(case, name, "density"))
    picture.suptitle(title)
    return picture
