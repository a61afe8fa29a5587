"""A picture of a case before it runs: geometry, gauges, initial state and routes."""

from pathlib import Path

import numpy as np

from nlmpi.case.spec import Case
from nlmpi.report.drawing import draw_geometry, figure, label, panel_aspect, plain, save
from nlmpi.simulation.preview import Preview


def draw_layout(case: Case, preview: Preview, path: Path) -> None:
    grid = case.grid
    bounds = [[grid.low[axis], grid.high[axis]] for axis in (0, 1)]
    height = 3 if grid.dimensions == 1 else min(7.5 * panel_aspect(bounds), 6) + 0.7
    picture = figure(9, len(case.own_names) * height + 0.3)
    picture.suptitle(plain(case.title))
    panels = picture.subplots(len(case.own_names), squeeze=False)
    for name, (initial, *velocity), (axes,) in zip(case.own_names, preview.values, panels):
        quantity = label(case, f"initial {name}", "density")
        axes.set_xlabel(label(case, "x", "length"))
        if grid.dimensions == 1:
            axes.plot(preview.x, initial[0])
            axes.set_ylabel(quantity)
            continue
        image = axes.imshow(initial, "Blues", origin="lower", extent=np.ravel(bounds), aspect="auto")
        image.set_clim(min(np.nanmin(initial), 0), 1.5 * max(np.nanmax(initial), 0) or 1)
        if min(initial.shape) > 1 and np.nan_to_num(velocity).any():
            flow = np.ma.masked_invalid(velocity)
            axes.streamplot(preview.x, preview.y, *flow, color="0.15", linewidth=0.5, arrowsize=0.7, density=1.2)
        draw_geometry(axes, case, names=True, ratings=True)
        axes.set_ylabel(label(case, "y", "length"))
        axes.set_box_aspect(panel_aspect(bounds))
        picture.colorbar(image, label=quantity)
    save(picture, path)
