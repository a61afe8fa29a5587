"""The picture of a convergence study: its errors, and each measured number, against the spacing."""

import math
from pathlib import Path
from typing import Any

from nlmpi.report.drawing import figure, label, legend_beside, plain, save_among
from nlmpi.study.findings import Findings
from nlmpi.study.measures import unit_of

GUIDES = {1: "--", 2: ":", 5: "-."}
# A guide starts this far below its curve, which would otherwise hide it.
GUIDE_SHARE = 0.6
MOST_TICKS = 6


def draw_orders(variants: list[Findings], file: Path) -> Path | None:
    """Draw a panel of errors, and below it one for each number that was measured."""
    case, paths = variants[0].cases[0], list(variants[0].estimates)
    picture = figure(8, 4.5 + 2.25 * len(paths))
    picture.suptitle(plain(case.title))
    panels = picture.subplots(1 + len(paths), sharex=True, squeeze=False, height_ratios=[2] + [1] * len(paths))[:, 0]
    _draw_errors(panels[0], variants)
    for axes, path in zip(panels[1:], paths):
        _draw_measure(axes, variants, path)
    spacings = sorted({spacing for one in variants for spacing in one.spacings[: None if paths else len(one.errors)]})
    ticks = spacings[:: math.ceil(len(spacings) / MOST_TICKS)]
    panels[-1].set(xscale="log", xlabel=label(case, "spacing", "length"))
    panels[-1].set_xticks(ticks, [f"{tick:.4g}" for tick in ticks])
    panels[-1].set_xticks([], minor=True)
    for axes in panels:
        axes.grid(alpha=0.3)
    return save_among(picture, file)


def _draw_errors(axes: Any, variants: list[Findings]) -> None:
    """In each norm, or if there are several variants in L1 for each."""
    first = variants[0]
    if len(variants) == 1:
        for name, values in zip(("L1", "L2", "max"), zip(*first.errors)):
            axes.plot(first.spacings[: len(values)], values, "o-", label=name)
    else:
        for one in variants:
            axes.plot(one.spacings[: len(one.errors)], [error.l1 for error in one.errors], "o-", label=one.name)
    by_order = {one.cases[0].scheme.order: one for one in reversed(variants)}
    for order in sorted({1, 2, *by_order}):
        nearest = by_order.get(order, first)
        spacings, start = nearest.spacings[: len(nearest.errors)], GUIDE_SHARE * nearest.errors[0].l1
        guide = [start * (spacing / spacings[0]) ** order for spacing in spacings]
        axes.plot(spacings, guide, GUIDES.get(order, "-"), color="0.5", label=f"order {order}")
    times = {one.time if one.time is None else f"t = {one.time:g}" for one in variants}
    when = " at different times" if None in times else f" at {times.pop()}" if len(times) == 1 else ""
    axes.set(yscale="log" if first.errors[0].l1 else "linear")
    axes.set(ylabel=("error" if len(variants) == 1 else "L1 error") + when)
    legend_beside(axes, axes.lines, [str(line.get_label()) for line in axes.lines])


def _draw_measure(axes: Any, variants: list[Findings], path: str) -> None:
    """Its value on each grid, in the colours of the errors, with the error bar on the finest."""
    for one in variants:
        (line,) = axes.plot(one.spacings, [math.nan if value is None else value for value in one.by_grid[path]], "o-")
        if (found := one.estimates[path]).converges:
            axes.errorbar(one.spacings[-1], found.value, found.uncertainty, color=line.get_color(), capsize=4)
    unit = unit_of(path, variants[0].cases[0].units)
    axes.set_title(plain(f"{path} ({unit})" if unit else path), loc="left", fontsize="medium")
    axes.ticklabel_format(axis="y", useOffset=False)
