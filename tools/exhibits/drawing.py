"""The one panel that shows a case."""

import io
from pathlib import Path
from typing import Any

import numpy as np
from documents import figure, save_small
from matplotlib import colormaps
from matplotlib.colors import Normalize
from matplotlib.patches import Patch
from PIL import Image

import nlmpi
from exhibits.views import View
from nlmpi.case.spec import Case
from nlmpi.report.drawing import density_colouring, label
from nlmpi.report.plans import draw_geometry

# In inches.
WIDTH, HEIGHT = 6.0, 3.0
INITIAL = {"color": "0.55", "linestyle": "--", "linewidth": 1}
LEGEND = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
CLASS_COLOURS = "Blues", "Oranges", "Greens", "Purples"


def _symbol(name: str) -> str:
    return "ρ" if name == "rho" else name  # noqa: RUF001


def _time(run: nlmpi.Results, view: View) -> float:
    return run.times[-1 if view.time is None else abs(run.times - view.time).argmin()]


def _moment(case: Case, time: float) -> str:
    return f"t = {time:.4g} {case.units.get('time', '')}".strip()


def _marked_point(run: nlmpi.Results, view: View) -> list[float]:
    series = run.series
    return [np.interp(_time(run, view), series["time"], series[name]) for name in view.marker[0]]


def _profile(axes: Any, case: Case, runs: list[nlmpi.Results], view: View) -> None:
    """Each density or each variant against x, over the initial data."""
    first, time = runs[0], _time(runs[0], view)
    if view.variants:
        curves = [(text, run, first.densities[0]) for text, run in zip(view.variants, runs)]
    else:
        curves = [(_symbol(name), first, name) for name in first.densities]
    for index, name in enumerate(first.densities):
        colour = {"color": f"C{index}"} if len(first.densities) > 1 else {}
        axes.plot(first.x, first.read(name, 0), **INITIAL | colour, label=f"{_symbol(name)}, t = 0")
    for index, (text, run, name) in enumerate(curves):
        # Two densities may coincide, so the lower curve is wider.
        width = 3 if index == 0 and len(first.densities) > 1 else 1.4
        axes.plot(run.x, run.read(name, time=time), color=f"C{index}", label=text, linewidth=width)
    if view.marker:
        low, period = case.grid.low[0], case.grid.high[0] - case.grid.low[0]
        axes.axvline(low + (_marked_point(first, view)[0] - low) % period, color="tab:red", label=view.marker[1])
    axes.set(xlabel="x", ylabel="density", title=_moment(case, time), xlim=(case.grid.low[0], case.grid.high[0]))
    axes.legend(**LEGEND)


def _cut(axes: Any, case: Case, runs: list[nlmpi.Results], view: View) -> None:
    """The first density along the middle row of cells, in every snapshot."""
    (run,), name = runs, runs[0].densities[0]
    row = len(run.y) // 2
    for index, time in enumerate(run.times):
        axes.plot(run.x, run.read(name, index)[row], label=_moment(case, time), linewidth=1.4)
    axes.set(xlabel="x", ylabel="density", title=f"{_symbol(name)} along y = {run.y[row]:.2g}")
    axes.legend(**LEGEND)


def _series(axes: Any, case: Case, runs: list[nlmpi.Results], view: View) -> None:
    """Some of the case's variables against time."""
    series = runs[0].series
    for name in view.names:
        axes.plot(series["time"], series[name], label=name)
    axes.set(xlabel=label(case, "t", "time"), xlim=(0, series["time"][-1]), title="variables")
    axes.grid(color="0.9")
    axes.legend(**LEGEND)


def _history(axes: Any, case: Case, runs: list[nlmpi.Results], view: View) -> None:
    """The first density, averaged across y, against time and x."""
    (run,), name = runs, runs[0].densities[0]
    values = np.array([run.read(name, index).mean(axis=0) for index in range(len(run.times))])
    extent = 0, run.times[-1], case.grid.low[0], case.grid.high[0]
    image = axes.imshow(values.T, "Blues", origin="lower", extent=extent, aspect="auto", interpolation="nearest")
    axes.set(xlabel=label(case, "t", "time"), ylabel=label(case, "x", "length"))
    axes.figure.colorbar(image, label=label(case, "density", "density"))


def _show(axes: Any, case: Case, run: nlmpi.Results, view: View, values: np.ndarray, *colouring: Any) -> Any:
    """An array over the case's walls and gauges, at true scale. Returns the image."""
    storey = next((one for one in case.grid.storeys if one.name == view.storey), None)
    (dx, dy), x, y = case.grid.spacing, run.x, run.y
    extent = x[0] - dx / 2, x[-1] + dx / 2, y[0] - dy / 2, y[-1] + dy / 2
    image = axes.imshow(values, *colouring, origin="lower", extent=extent, interpolation="nearest")
    draw_geometry(axes, case, storey=storey)
    axes.set(xlabel=label(case, "x", "length"), ylabel=label(case, "y", "length"))
    (x0, x1), (y0, y1) = view.x_range or extent[:2], view.y_range or extent[2:]
    axes.figure.set_size_inches(WIDTH, np.clip(0.75 * WIDTH * (y1 - y0) / (x1 - x0) + 0.85, 1.7, 3.6))
    return image


def _colour_bar(axes: Any, image: Any, text: str) -> None:
    axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.03, 1)), label=text)


def _map(axes: Any, case: Case, runs: list[nlmpi.Results], view: View) -> None:
    """The total density."""
    run, time = runs[0].storey(view.storey) if view.storey else runs[0], _time(runs[0], view)
    names = view.names or run.densities
    values = sum(run.read(name, time=time) for name in names)
    image = _show(axes, case, run, view, values, *density_colouring(case, (values.min(), values.max()), 0))
    if view.marker:
        axes.plot(*_marked_point(run, view), "o", color="tab:red", label=view.marker[1])
        axes.legend(loc="upper right")
    axes.set_title(_moment(case, time) + (f", {view.storey} floor" if view.storey else ""))
    _colour_bar(axes, image, case.units.get("density", " + ".join(map(_symbol, names))).replace("of ", "share of\n"))


def _classes(axes: Any, case: Case, runs: list[nlmpi.Results], view: View) -> None:
    """Each density in a colour of its own. Where they mix, the colours do too."""
    (run,), time = runs, _time(runs[0], view)
    densities = [run.read(name, time=time) for name in run.densities]
    scale = Normalize(0, max(map(np.max, densities)), clip=True)
    inks = [np.array(colormaps[colours](0.8)[:3]) for colours in CLASS_COLOURS]
    shades = [1 - np.asarray(scale(values))[..., None] * (1 - ink) for values, ink in zip(densities, inks)]
    _show(axes, case, run, view, np.prod(shades, axis=0))
    axes.set_title(_moment(case, time))
    axes.legend(handles=[Patch(color=ink, label=name) for name, ink in zip(run.densities, inks)], **LEGEND)


def _change(axes: Any, case: Case, runs: list[nlmpi.Results], view: View) -> None:
    """The first density's last snapshot, less its first."""
    (run,), name = runs, runs[0].densities[0]
    values = run.read(name) - run.read(name, 0)
    # A few levels keep the file small.
    colours = colormaps["RdBu_r"].resampled(15)
    image = _show(axes, case, run, view, values, colours, Normalize(-abs(values).max(), abs(values).max()))
    axes.set_title(f"error at {_moment(case, run.times[-1])}")
    _colour_bar(axes, image, f"{_symbol(name)} less its initial value")


KINDS = {
    "profile": _profile,
    "cut": _cut,
    "series": _series,
    "history": _history,
    "map": _map,
    "classes": _classes,
    "change": _change,
}


def draw(folders: list[Path], view: View, path: Path) -> None:
    """Saves the picture of the runs in these folders."""
    case, drawn = nlmpi.load(folders[0]), figure(WIDTH, HEIGHT)
    axes = drawn.subplots()
    kind = view.kind or ("profile" if case.grid.dimensions == 1 else "map")
    KINDS[kind](axes, case, [nlmpi.open_results(folder) for folder in folders], view)
    axes.set(xlim=view.x_range or axes.get_xlim(), ylim=view.y_range or axes.get_ylim())
    drawn.savefig(rendered := io.BytesIO(), format="png", dpi=100, bbox_inches="tight", pad_inches=0.05)
    save_small(Image.open(rendered), path)
