"""Pictures of a run. Snapshots are read with a stride, so the grid need not fit in memory."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from nlmpi.box import Array
from nlmpi.case.grid import Storey
from nlmpi.case.spec import Case
from nlmpi.errors import CaseError
from nlmpi.loading import build_case, parse_source
from nlmpi.output.atomic import replacing
from nlmpi.output.distances import last_snapshot
from nlmpi.output.folder import PICTURES, Folder
from nlmpi.output.results import SavedResults
from nlmpi.output.snapshots import PRESSURE, open_state
from nlmpi.report.building import MOST_PIXELS, BuildingPicture, Shown
from nlmpi.report.controls import Controls
from nlmpi.report.drawing import (
    ALL_TOGETHER,
    DPI,
    density_colouring,
    figure,
    label,
    legend_beside,
    may_replace,
    panel_aspect,
    plain,
    rendered,
    save_among,
)
from nlmpi.report.maps import draw_each_map, draw_maps
from nlmpi.report.outlets import is_force
from nlmpi.report.plans import draw_density, draw_geometry

MOST_POINTS, MOST_FRAMES, PANELS = 8000, 60, 4
# Rates are means over so many equal parts of the run.
RATE_INTERVALS = 80
# A plan that is lower than this share of its width leaves a colour bar little room, and gets at least this height.
STRIP_ASPECT, LEAST_PANEL_INCHES = 0.35, 0.8
OVERVIEW, SERIES, ANIMATION, MAPS = PICTURES
# It is shown as a density is, and none can have this name.
CONTACT_PRESSURE = "contact pressure"


class Pictures:
    """The figures of a run's folder."""

    def __init__(self, folder: Path, storey: Storey | None = None) -> None:
        """With a `storey`, the densities are shown on that one alone."""
        self.folder = folder
        self.results = SavedResults(folder)
        last = last_snapshot(folder)
        self.names = self.results.densities
        self.bounds = last.bounds
        self.grid = last.grid
        self.storeys = (storey,) if storey else last.storeys
        self.series = self.results.series
        self.is_flat = len(last.shape) == 1
        self.window = tuple(
            slice(None, None, -(-n // (MOST_POINTS if self.is_flat else MOST_PIXELS))) for n in last.shape
        )
        self.case: Case | None = None
        # The geometry is left out if a file that the case names is gone.
        with contextlib.suppress(CaseError):
            source = parse_source(last.header.case, folder / "case.toml")
            self.case = build_case(replace(source, name=folder.name), {})
        self.limits = {
            name: (self.series[f"{name}_min"].min(), self.series[f"{name}_max"].max()) for name in self.names
        }
        # Parts and people of all classes share one floor, so their sum is shown first.
        self.counts_items = bool(self.case and "amount" in self.case.units)
        self.shown = [ALL_TOGETHER] * (self.counts_items and len(self.names) > 1 and not self.is_flat) + self.names
        if ALL_TOGETHER in self.shown:
            self.limits[ALL_TOGETHER] = 0, max(map(self._highest_total, self._spread(MOST_FRAMES)))
            # A building often has a group a floor, and a plan for each would be mostly empty.
            self.shown = [ALL_TOGETHER] if self.storeys else self.shown
        if self.case and self.case.contact and not (self.is_flat or self.storeys):
            self.limits[CONTACT_PRESSURE] = 0, max(self._pressure(index).max() for index in self._spread(MOST_FRAMES))

    def _mapped(self, indices: list[int]) -> list[str]:
        """The densities, and the pressure if any of these snapshots has some."""
        if CONTACT_PRESSURE in self.limits and any(self._pressure(index).any() for index in indices):
            return [*self.shown, CONTACT_PRESSURE]
        return self.shown

    @functools.cached_property
    def _snapshots(self) -> list[Path]:
        return Folder(self.folder).snapshots()

    def _pressure(self, index: int) -> Array:
        with open_state(self._snapshots[index]) as file:
            return np.asarray(file[PRESSURE][self.window])

    def _moment(self, index: int) -> tuple[float, dict[str, float]]:
        """A snapshot's time, and the variables in its row of the series."""
        time = self.results.times[index]
        row = self.series["time"].searchsorted(time, "right") - 1
        return time, {name: self.series[name][row] for name in self._variables()}

    def _quantity(self, name: str) -> str:
        if name == CONTACT_PRESSURE:
            return label(self.case, "pressure", "length")
        return label(self.case, name, "density")

    def _panel_height(self, width: float, most: float) -> float:
        return float(np.clip(width * panel_aspect(self.bounds), LEAST_PANEL_INCHES, most))

    def _bar_label(self, quantity: str) -> str:
        """Beside a long strip, the unit needs a line of its own."""
        return quantity.replace(" (", "\n(") if panel_aspect(self.bounds) < STRIP_ASPECT else quantity

    def _spread(self, most: int) -> list[int]:
        return sorted(set(np.linspace(0, len(self.results.times) - 1, most).round().astype(int).tolist()))

    def _values(self, name: str, index: int, storey: Storey | None = None) -> Array:
        if name == CONTACT_PRESSURE:
            return self._pressure(index)
        names = self.names if name == ALL_TOGETHER else [name]
        window = storey.thinned(self.grid, MOST_PIXELS) if storey else self.window
        return np.asarray(sum(self.results.read(one, index, window) for one in names))

    def _highest_total(self, index: int) -> float:
        return float(max(self._values(ALL_TOGETHER, index, storey).max() for storey in self.storeys or [None]))

    def _on_storeys(self, name: str, index: int) -> Shown:
        colouring = density_colouring(self.case, self.limits[name], self.shown.index(name))
        return Shown("", label(self.case, name, "density"), functools.partial(self._values, name, index), colouring)

    @property
    def _title(self) -> str:
        return self.case.title if self.case else self.folder.name

    def _time(self, index: int) -> str:
        return f"t = {self.results.times[index]:.4g} {self.case.units.get('time', '') if self.case else ''}"

    def _draw_map(self, axes: Any, name: str, index: int, is_named: bool = False) -> Any:
        values, colour = self._values(name, index), [*self.shown, CONTACT_PRESSURE].index(name)
        return draw_density(axes, self.case, self.bounds, values, self.limits[name], colour, is_named)

    def _draw_profiles(self, axes: Any, indices: list[int]) -> None:
        x = self.results.x[self.window]
        for name in self.names:
            for index in indices:
                axes.plot(x, self._values(name, index))
        axes.set(xlabel=label(self.case, "x", "length"), ylabel=label(self.case, "density", "density"))
        legend_beside(axes, axes.lines, [f"{name}, {self._time(index)}" for name in self.names for index in indices])

    def _draw_curves(self, axes: Any, columns: list[str], quantity: str, unit: str) -> None:
        lines = [axes.plot(self.series["time"], self.series[column])[0] for column in columns]
        legend_beside(axes, lines, columns)
        # With 0 in view, a conserved mass is a level line and not magnified round-off.
        axes.axhline(0, color="grey", linewidth=0.5)
        axes.set(xlabel=label(self.case, "t", "time"), ylabel=label(self.case, quantity, unit))
        axes.grid(alpha=0.3)

    def _variables(self) -> list[str]:
        """The columns that are neither amounts nor densities."""
        totals = [gauge.name for gauge in self.case.gauges if gauge.total is not None] if self.case else []
        return [*totals, *self.case.variable_columns] if self.case else []

    def _gauges(self) -> tuple[list[str], list[str]]:
        """Those that count mass, and those that read a density."""
        gauges = [name for name in list(self.series)[1 + 4 * len(self.names) :] if name not in self._variables()]
        at_points = [gauge.name for gauge in self.case.gauges if gauge.point] if self.case else []
        # A storey has one gauge for who is on it, and another for who has left. The first says enough.
        of_floors = (
            [one.name for one in self.case.gauges if one.leaving and not one.leaving.is_stair] if self.case else []
        )
        times = [gauge.name for gauge in self.case.gauges if gauge.timed] if self.case else []
        return [name for name in gauges if name not in (*at_points, *of_floors, *times)], at_points

    def _draw_counts(self, axes: Any) -> None:
        self._draw_curves(axes, self._gauges()[0] or [f"{name}_mass" for name in self.names], "amount", "amount")

    def _flow_gauges(self) -> list[str]:
        gauges = self.case.gauges if self.case and self.counts_items and self.series["time"][-1] else ()
        return [gauge.name for gauge in gauges if gauge.counts_passage and gauge.name in self._gauges()[0]]

    def _draw_rates(self, axes: Any, counted: list[str] | None = None) -> None:
        """What passes each line and sink in a unit of time. `counted` has the gauges whose counts are drawn."""
        counted = counted or self._gauges()[0]
        times = np.linspace(0, self.series["time"][-1], RATE_INTERVALS + 1)
        names = [name for name in self._flow_gauges() if name in counted]
        rates = (np.diff(np.interp(times, self.series["time"], self.series[name])) / times[1] for name in names)
        for name, rate in zip(names, rates):
            # In the colour of its count, whose legend serves both.
            axes.stairs(rate, times, baseline=None, linewidth=1.5, color=f"C{counted.index(name)}")
        units = self.case.units if self.case else {}
        axes.set(xlabel=label(self.case, "t", "time"), ylabel=plain(f"{units['amount']}/{units.get('time', 'time')}"))
        axes.grid(alpha=0.3)

    def _forces(self) -> list[str]:
        return [gauge.name for gauge in self.case.gauges if is_force(self.case, gauge)] if self.case else []

    def _draw_forces(self, axes: Any) -> None:
        self._draw_curves(axes, self._forces(), "force (N)", "")

    def counts(self) -> Figure:
        """Against time: the gauges that count, and below them any flows and any forces."""
        kinds = self.case.rating.kinds if self.case and self.case.rating else {}
        # With its doors and stairs, a building would have more curves than there are colours.
        counted = [name for name in self._gauges()[0] if kinds.get(name, "exit") == "exit"]
        panels: list[Callable[[Any], None]] = [lambda axes: self._draw_curves(axes, counted, "amount", "amount")]
        if set(counted) & set(self._flow_gauges()):
            panels.append(lambda axes: self._draw_rates(axes, counted))
        if self._forces():
            panels.append(self._draw_forces)
        picture = figure(8, 2.3 * len(panels) + 0.4)
        for draw, (axes,) in zip(panels, picture.subplots(len(panels), sharex=True, squeeze=False)):
            draw(axes)
            axes.label_outer()
        return picture

    def overview(self) -> Figure:
        """A few snapshots, and below them the gauges that count, or else the mass, and any flows and forces."""
        indices = self._spread(PANELS)
        if self.storeys:
            return self._overview_of_building(indices)
        aspect = 0.5 if self.is_flat else panel_aspect(self.bounds)
        mapped = self._mapped(indices)
        # Strips lie one above the other, unless the pressure's too would make the picture very tall.
        is_strip = aspect < (0.12 if CONTACT_PRESSURE in mapped else 0.2)
        columns = 1 if is_strip else min(len(indices), 2 if aspect < 0.75 else 4)
        rows = math.ceil(len(indices) / columns)
        height = 3.5 if self.is_flat else len(mapped) * rows * (7.8 / max(columns, 2 * (aspect > 0.6)) * aspect + 0.55)
        heights = [height, 2.5, 2] if self._forces() else [height, 2.5]
        picture = figure(9, sum(heights) + 0.4)
        above, below, *lowest = picture.subfigures(len(heights), height_ratios=heights, squeeze=False).flat
        for part in lowest:
            self._draw_forces(part.subplots())
        picture.suptitle(plain(self._title))
        if self.is_flat:
            self._draw_profiles(above.subplots(), indices)
        else:
            panels = above.subplots(rows * len(mapped), columns, sharex=True, sharey=True, squeeze=False)
            for name, group in zip(mapped, panels.reshape(len(mapped), -1)):
                for axes, index in zip(group, indices):
                    is_named = not index and name == mapped[0] and self.counts_items
                    image = self._draw_map(axes, name, index, is_named)
                    if self.case:
                        # A small panel has no room for both.
                        has_words = name == mapped[0] and not (is_named and len(indices) > 1)
                        Controls(axes, self.case, has_words).show(*self._moment(index))
                    axes.set_title(plain(self._time(index)), fontsize="medium")
                    axes.set(xlabel=label(self.case, "x", "length"), ylabel=label(self.case, "y", "length"))
                    axes.label_outer()
                for axes in group[len(indices) :]:
                    axes.set_visible(False)
                above.colorbar(image, ax=group, label=self._quantity(name), shrink=0.9)
        *rates, counts = below.subplots(1, 1 + bool(self._flow_gauges()), squeeze=False).flat
        self._draw_counts(counts)
        for axes in rates:
            self._draw_rates(axes)
        return picture

    def _overview_of_building(self, indices: list[int]) -> Figure:
        shown = [
            self._on_storeys(name, index)._replace(heading=plain(self._time(index)))
            for name in self.shown
            for index in indices
        ]
        shown[0] = shown[0]._replace(names=self.counts_items)
        drawn = BuildingPicture(self.case, self.storeys, self._title, shown, 3.6, footer=2.9)
        top = drawn.footer_top + 0.1
        if self._flow_gauges():
            self._draw_rates(drawn.axes_at(0.75, top, 2.9, 2.2))
        left = 4.45 if self._flow_gauges() else 0.75
        self._draw_counts(drawn.axes_at(left, top, 7.4 - left, 2.2))
        return drawn.picture

    def curves(self) -> Figure:
        """The gauges or masses, the extremes, the total variation and any variables, against time."""
        at_points = self._gauges()[1]
        panels = 3 + bool(self._variables())
        picture = figure(9, 7 * panels / 3)
        mass, extremes, variation, *others = picture.subplots(panels, sharex=True)
        self._draw_counts(mass)
        self._draw_curves(
            extremes, [f"{n}_{end}" for n in self.names for end in ("max", "min")] + at_points, "density", "density"
        )
        self._draw_curves(variation, [f"{name}_tv" for name in self.names], "total variation", "")
        for axes in others:
            self._draw_curves(axes, self._variables(), "variables", "")
        for axes in mass, extremes, variation:
            axes.label_outer()
        return picture

    def maps(self) -> Figure | None:
        """If the run has kept `output.maps`."""
        if not self.case or not self.case.output.maps or self.is_flat:
            return None
        return draw_maps(self.case, self._snapshots[-1], self.window)

    def each_map(self) -> list[tuple[str, Figure, str]]:
        """The same maps one by one, each with its heading and a note."""
        if not self.case or not self.case.output.maps or self.is_flat:
            return []
        return list(draw_each_map(self.case, self._snapshots[-1], self.window))

    def layout(self) -> Figure | None:
        """The first snapshot, with the names and the ratings of all that is drawn over it."""
        if not self.case or self.is_flat:
            return None
        if self.storeys:
            quantity = label(self.case, f"initial {self.shown[0]}", "density")
            shown = self._on_storeys(self.shown[0], 0)._replace(quantity=quantity, names=True, ratings=True)
            return BuildingPicture(self.case, self.storeys, "", [shown], 11).picture
        axes = (picture := figure(8, self._panel_height(6.5, 6) + 0.7)).subplots()
        name = self.shown[0]
        image = draw_density(axes, None, self.bounds, self._values(name, 0), self.limits[name], 0, False)
        draw_geometry(axes, self.case, names=True, ratings=True)
        Controls(axes, self.case).show(*self._moment(0))
        axes.set(xlabel=label(self.case, "x", "length"), ylabel=label(self.case, "y", "length"))
        picture.colorbar(image, label=self._bar_label(label(self.case, f"initial {name}", "density")))
        return picture

    def frame_nearest(self, time: float, most: int) -> int:
        """The index among `frames` of the one that is nearest to a time."""
        return int(abs(self.results.times[self._spread(most)] - time).argmin())

    def frames(self, most: int, dpi: int = DPI) -> Iterator[tuple[str, Image.Image]]:
        """Up to so many snapshots, evenly spread, each with its time."""
        if self.storeys:
            yield from self._frames_of_building(most, dpi)
            return
        mapped, controls = self._mapped(self._spread(most)), []
        if self.is_flat:
            picture = figure(7, 4)
            axes = picture.subplots()
            self._draw_profiles(axes, [0])
            legend_beside(axes, axes.lines, self.names)
            low, high = np.min(list(self.limits.values())), np.max(list(self.limits.values()))
            axes.set_ylim(low - 0.05 * (high - low or 1), high + 0.05 * (high - low or 1))
            updates = [line.set_ydata for line in axes.lines]
        else:
            picture = figure(7, len(mapped) * (self._panel_height(5.5, 5) + 0.6) + 0.4)
            updates = []
            for name, (axes,) in zip(mapped, picture.subplots(len(mapped), squeeze=False)):
                image = self._draw_map(axes, name, 0)
                axes.set(xlabel=label(self.case, "x", "length"), ylabel=label(self.case, "y", "length"))
                picture.colorbar(image, label=self._bar_label(self._quantity(name)))
                updates.append(image.set_data)
                if self.case:
                    controls.append(Controls(axes, self.case, has_words=name == mapped[0]))
        # The layout changes the panels' sizes and so their ticks. After a single pass, labels can be cut off.
        picture.draw_without_rendering()
        for index in self._spread(most):
            for update, name in zip(updates, mapped):
                update(self._values(name, index))
            for one in controls:
                one.show(*self._moment(index))
            picture.suptitle(plain(self._time(index)))
            yield self._time(index), rendered(picture, dpi)
            picture.set_layout_engine("none")

    def _frames_of_building(self, most: int, dpi: int) -> Iterator[tuple[str, Image.Image]]:
        drawn = BuildingPicture(self.case, self.storeys, "", [self._on_storeys(name, 0) for name in self.shown], 6)
        for index in self._spread(most):
            for name, images in zip(self.shown, drawn.images):
                for storey, image in images.items():
                    image.set_data(self._values(name, index, storey))
            drawn.set_title(self._time(index))
            yield self._time(index), rendered(drawn.picture, dpi)

    def write(self, brief: bool, kind: str = "png") -> Iterator[Path]:
        """Write the pictures into the run's folder, as this kind. If `brief`, only the overview and the maps."""
        drawn = {OVERVIEW: self.overview, MAPS: self.maps} | ({} if brief else {SERIES: self.curves})
        for name, draw in drawn.items():
            if (picture := draw()) and (path := save_among(picture, (self.folder / name).with_suffix(f".{kind}"))):
                yield path
        if not brief and may_replace(animation := self.folder / ANIMATION):
            first, *rest = (image for _, image in self.frames(MOST_FRAMES))
            with replacing(animation) as partial:
                first.save(partial, "GIF", save_all=True, append_images=rest, duration=150, loop=0, comment=b"nlmpi")
            yield animation
