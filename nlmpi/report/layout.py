"""A picture of a case before it runs: geometry, gauges, initial state and routes."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from nlmpi.box import Array
from nlmpi.case.grid import Storey
from nlmpi.case.read_variables import starting_values
from nlmpi.case.spec import Case
from nlmpi.report.building import BuildingPicture, Shown
from nlmpi.report.controls import Controls
from nlmpi.report.drawing import Colouring, figure, label, panel_aspect, plain, save
from nlmpi.report.plans import draw_geometry
from nlmpi.simulation.preview import MOST_SAMPLES, Preview


def draw_layout(case: Case, preview: Preview, path: Path) -> None:
    save(_of_building(case, preview) if case.grid.storeys else _of_grid(case, preview), path)


def _of_grid(case: Case, preview: Preview) -> Figure:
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
        image = axes.imshow(initial, *_colouring(initial), origin="lower", extent=np.ravel(bounds), aspect="auto")
        _draw_routes(axes, preview.x, preview.y, np.array(velocity), 1.2)
        draw_geometry(axes, case, names=True, ratings=True)
        Controls(axes, case).show(0, starting_values(case.variables))
        axes.set_ylabel(label(case, "y", "length"))
        axes.set_box_aspect(panel_aspect(bounds))
        picture.colorbar(image, label=quantity)
    return picture


def _colouring(initial: Array) -> Colouring:
    """Light enough for the routes to show on it."""
    return "Blues", Normalize(min(np.nanmin(initial), 0), 1.5 * max(np.nanmax(initial), 0) or 1)


def _draw_routes(axes: Any, x: Array, y: Array, velocity: Array, closeness: Any) -> None:
    """A `closeness` of 1 gives up to 30 lines across the panel. It may be a pair, for x and y."""
    if min(x.size, y.size) > 1 and np.nan_to_num(velocity).any():
        flow = np.ma.masked_invalid(velocity)
        axes.streamplot(x, y, *flow, color="0.15", linewidth=0.5, arrowsize=0.7, density=closeness)


def _of_building(case: Case, preview: Preview) -> Figure:
    grid, streams = case.grid, _streams(case, preview)

    def samples(storey: Storey) -> tuple[Array, ...]:
        """The index of a storey's part of the preview."""
        rows, columns = (np.r_[part] for part in storey.thinned(grid, MOST_SAMPLES))
        return np.ix_(preview.y.searchsorted(grid.position(1, rows)), preview.x.searchsorted(grid.position(0, columns)))

    def shown(name: str, initial: Array) -> Shown:
        quantity = label(case, f"initial {name}", "density")
        return Shown("", quantity, lambda storey: initial[samples(storey)], _colouring(initial), True, True)

    quantities = [shown(name, values[0]) for name, values in streams.items()]
    drawn = BuildingPicture(case, grid.storeys, case.title, quantities, 11)
    for values, images in zip(streams.values(), drawn.images):
        for storey, image in images.items():
            rows, columns = samples(storey)
            x, y = preview.x[columns.ravel()] - storey.shift[0], preview.y[rows.ravel()] - storey.shift[1]
            inches = image.axes.get_position().size * drawn.picture.get_size_inches()
            # Far from the origin, round-off makes the samples less even than Matplotlib allows.
            x, y = (np.linspace(along[0], along[-1], along.size) for along in (x, y))
            _draw_routes(image.axes, x, y, values[1:, rows, columns], np.maximum(inches / 6, 0.1))
    return drawn.picture


def _streams(case: Case, preview: Preview) -> dict[str, Array]:
    """The preview's values by name. A building often has a group a floor, so items that move alike are added up."""
    streams: list[tuple[list[str], Array]] = []
    for name, values in zip(case.own_names, preview.values):
        for names, summed in streams if "amount" in case.units else ():
            if np.allclose(summed[1:], values[1:], equal_nan=True):
                names.append(name)
                summed[0] += values[0]
                break
        else:
            streams.append(([name], values.copy()))
    return {names[0] + f" and {len(names) - 1} more" * (len(names) > 1): values for names, values in streams}
