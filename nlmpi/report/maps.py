"""Where a crowd was in trouble: each place's worst level of service, and how long it was congested."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import BoundaryNorm, ListedColormap, Normalize
from matplotlib.figure import Figure

from nlmpi.box import Array
from nlmpi.case.spec import Case
from nlmpi.output.snapshots import CONGESTED, HIGHEST, open_state
from nlmpi.report.building import MOST_PIXELS, BuildingPicture, Shown
from nlmpi.report.console import mean_window
from nlmpi.report.drawing import Colouring, figure, label, panel_aspect, plain
from nlmpi.report.plans import draw_geometry

# Fruin 1971, for walkways: a level ends where a person has less than so many square feet.
SQUARE_FEET, SQUARE_METRES_A_FOOT = np.array([35, 25, 15, 10, 5]), 0.3048**2
LEVEL_DENSITIES = 1 / (SQUARE_FEET * SQUARE_METRES_A_FOOT)
LEVEL_COLOURS = "#deebf7", "#9ecae1", "#a1d99b", "#fee08b", "#f46d43", "#a50026"

# A heading, the values on the grid or on each storey, and their colours.
Map = tuple[str, list[Array], Colouring]


def draw_maps(case: Case, snapshot: Path, window: tuple[slice, ...]) -> Figure:
    """Both maps in one picture. `window` thins the grid. A building's storeys are thinned each on its own."""
    title = f"{case.title}: means over {mean_window(case)}" if case.output.mean_over else case.title
    picture, bar = (_of_building if case.grid.storeys else _of_grid)(case, title, _read_maps(case, snapshot, window))
    _name_levels(case, bar)
    return picture


def draw_each_map(case: Case, snapshot: Path, window: tuple[slice, ...]) -> Iterator[tuple[str, Figure, str]]:
    """Each map at a page's width, with its heading and a note on how to read it."""
    means = f"Densities are means over {mean_window(case)}." if case.output.mean_over else ""
    for index, (heading, values, colouring) in enumerate(_read_maps(case, snapshot, window)):
        picture, bar = (_of_building if case.grid.storeys else _of_grid)(case, "", [("", values, colouring)])
        if index == 0:
            _name_levels(case, bar)
        levels = (
            "These are Fruin's levels for walkways, from A (free) to F (jammed). " if case.rating and not index else ""
        )
        yield heading.replace(r"\$", "$"), picture, levels + means


def _read_maps(case: Case, snapshot: Path, window: tuple[slice, ...]) -> list[Map]:
    storeys = case.grid.storeys
    windows = [storey.thinned(case.grid, MOST_PIXELS) for storey in storeys] if storeys else [window]
    with open_state(snapshot) as file:
        highest, congested = ([file[name][one] for one in windows] for name in (HIGHEST, CONGESTED))
    colourings: list[Colouring] = [
        ("Blues", Normalize(min(map(np.min, highest)), max(map(np.max, highest)))),
        ("Reds", Normalize(0, max(map(np.max, congested)) or 1)),
    ]
    if case.rating:
        highest = [np.digitize(values, LEVEL_DENSITIES) for values in highest]
        colourings[0] = ListedColormap(LEVEL_COLOURS), BoundaryNorm(np.arange(7) - 0.5, 6)
    headings = [
        label(case, "Worst level of service" if case.rating else "Highest density", "density"),
        label(case, f"Time at a density over {case.output.jam_density:.2g}", "time"),
    ]
    return list(zip(headings, (highest, congested), colourings))


def _name_levels(case: Case, bar: Any) -> None:
    if case.rating:
        names = ["A", *(f"{level} > {density:.2g}" for level, density in zip("BCDEF", LEVEL_DENSITIES))]
        bar.set_ticks(range(6), labels=names)
        bar.minorticks_off()


def _of_building(case: Case, title: str, maps: list[Map]) -> tuple[Figure, Any]:
    """Returns the picture, and the first map's colour bar."""
    storeys = case.grid.storeys
    shown = [
        Shown(heading, "", dict(zip(storeys, values)).__getitem__, colouring, names=index == len(maps) - 1)
        for index, (heading, values, colouring) in enumerate(maps)
    ]
    drawn = BuildingPicture(case, storeys, title, shown, 6.5 if len(maps) > 1 else 11)
    return drawn.picture, drawn.bars[0]


def _of_grid(case: Case, title: str, maps: list[Map]) -> tuple[Figure, Any]:
    bounds = [[case.grid.low[axis], case.grid.high[axis]] for axis in (0, 1)]
    aspect, bars = panel_aspect(bounds), []
    # Side by side, a plan with much detail would be too small.
    is_wide = aspect < (1 if case.grid.cells[0] > 150 else 0.6)
    panels: list[Any]
    if len(maps) == 1:
        picture = figure(8, min(6.5 * aspect, 5) + 0.7)
        panels = [picture.subplots()]
    else:
        picture = figure(9, 2 * (6.5 * aspect + 0.8) if is_wide else 3.4 * aspect + 1.2)
        picture.suptitle(plain(title))
        panels = list(picture.subplots(*((2, 1) if is_wide else (1, 2))))
    for axes, (heading, (values,), colouring) in zip(panels, maps):
        image = axes.imshow(values, *colouring, origin="lower", extent=np.ravel(bounds), aspect="auto")
        bars.append(picture.colorbar(image))
        axes.set_title(heading, fontsize="medium")
        draw_geometry(axes, case, names=axes is panels[-1])
        axes.set(xlabel=label(case, "x", "length"), ylabel=label(case, "y", "length"))
        axes.set_box_aspect(aspect)
        axes.label_outer()
    return picture, bars[0]
