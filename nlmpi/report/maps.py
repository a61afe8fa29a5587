"""Where a crowd was in trouble: each place's worst level of service, and how long it was congested."""

from pathlib import Path

import numpy as np
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure

from nlmpi.case.spec import Case
from nlmpi.output.snapshots import CONGESTED, HIGHEST, open_state
from nlmpi.report.drawing import draw_geometry, figure, label, panel_aspect, plain

# Fruin 1971, for walkways: a level ends where a person has less than so many square feet.
SQUARE_FEET, SQUARE_METRES_A_FOOT = np.array([35, 25, 15, 10, 5]), 0.3048**2
LEVEL_DENSITIES = 1 / (SQUARE_FEET * SQUARE_METRES_A_FOOT)
LEVEL_COLOURS = "#deebf7", "#9ecae1", "#a1d99b", "#fee08b", "#f46d43", "#a50026"


def draw_maps(case: Case, snapshot: Path, window: tuple[slice, ...]) -> Figure:
    with open_state(snapshot) as file:
        highest, congested = file[HIGHEST][window], file[CONGESTED][window]
    bounds = [[case.grid.low[axis], case.grid.high[axis]] for axis in (0, 1)]
    aspect, placing = panel_aspect(bounds), {"origin": "lower", "extent": np.ravel(bounds), "aspect": "auto"}
    is_wide = aspect < 0.6
    picture = figure(9, 2 * (7 * aspect + 0.8) if is_wide else 3.4 * aspect + 1.2)
    picture.suptitle(plain(case.title))
    worst, lasting = panels = picture.subplots(*((2, 1) if is_wide else (1, 2)))
    if case.rating:
        colours, norm = ListedColormap(LEVEL_COLOURS), BoundaryNorm(np.arange(7) - 0.5, 6)
        bar = picture.colorbar(worst.imshow(np.digitize(highest, LEVEL_DENSITIES), colours, norm, **placing))
        names = ["A", *(f"{level} > {density:.2g}" for level, density in zip("BCDEF", LEVEL_DENSITIES))]
        bar.set_ticks(range(6), labels=names)
        bar.minorticks_off()
        worst.set_title(label(case, "Worst level of service", "density"), fontsize="medium")
    else:
        picture.colorbar(worst.imshow(highest, "Blues", **placing))
        worst.set_title(label(case, "Highest density", "density"), fontsize="medium")
    picture.colorbar(lasting.imshow(congested, "Reds", clim=(0, congested.max() or 1), **placing))
    lasting.set_title(label(case, f"Time at a density over {case.output.jam_density:.2g}", "time"), fontsize="medium")
    for axes in panels:
        draw_geometry(axes, case, names=axes is lasting)
        axes.set(xlabel=label(case, "x", "length"), ylabel=label(case, "y", "length"))
        axes.set_box_aspect(aspect)
        axes.label_outer()
    return picture
