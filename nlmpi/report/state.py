"""A picture of the densities at one time."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from nlmpi.box import Array
from nlmpi.case.spec import Case
from nlmpi.report.building import MOST_PIXELS, BuildingPicture, Shown
from nlmpi.report.controls import Controls
from nlmpi.report.drawing import ALL_TOGETHER, density_colouring, figure, label, legend_beside, panel_aspect, plain
from nlmpi.report.plans import draw_density


def draw_state(case: Case, time: float, densities: Mapping[str, Array], variables: Mapping[str, float]) -> Figure:
    grid, title = case.grid, f"{case.title}, t = {time:.4g} {case.units.get('time', '')}"
    if grid.storeys:
        return _draw_building(case, title, densities)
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
            Controls(axes, case, has_words=not index).show(time, variables)
            axes.set(xlabel=label(case, "x", "length"), ylabel=label(case, "y", "length"))
            picture.colorbar(image, label=label(case, name, "density"))
    picture.suptitle(plain(title))
    return picture


def _draw_building(case: Case, title: str, densities: Mapping[str, Array]) -> Figure:
    if "amount" in case.units and len(densities) > 1:
        densities = {ALL_TOGETHER: np.sum(list(densities.values()), axis=0)}

    def shown(index: int, name: str) -> Shown:
        values = densities[name]
        colouring = density_colouring(case, (values.min(), values.max()), index)
        quantity = label(case, name, "density")
        return Shown("", quantity, lambda storey: values[storey.thinned(case.grid, MOST_PIXELS)], colouring, not index)

    return BuildingPicture(case, case.grid.storeys, title, [shown(*one) for one in enumerate(densities)], 7).picture
