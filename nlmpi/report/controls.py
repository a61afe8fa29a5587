"""What a plan shows of one moment: the speeds of belts, shut gates, stopped machines and sensors that are on."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from nlmpi.case.spec import Case, Mark
from nlmpi.formula.expr import Expr, evaluate
from nlmpi.formula.variables import scalar_of, with_names
from nlmpi.report.plans import GAUGE_COLOUR, MARK_LIFT, PlanView

ARROW_COLOUR, SHUT_COLOUR = "0.15", "crimson"
ARROW_INCHES = 0.3
# With more belts than this, their speeds in words would hide the parts.
MOST_WORDED_BELTS = 24


class Controls:
    """Draws them over a plan that `draw_geometry` has drawn. Each call of `show` replaces what the last one drew."""

    def __init__(self, axes: Any, case: Case, has_words: bool = True) -> None:
        self._axes = axes
        self._case = case
        self._has_words = has_words
        self._plan = PlanView(axes, case, None)
        self._drawn: list[Any] = []
        self._values: dict[str, float] = {}

    def show(self, time: float, variables: Mapping[str, float]) -> None:
        """What depends on a variable that is not given is left out."""
        for artist in self._drawn:
            artist.remove()
        before = set(self._axes.get_children())
        self._values = {"t": time} | {scalar_of(label): value for label, value in variables.items()}
        self._draw_gates()
        self._draw_machines()
        self._draw_marks()
        self._drawn = [artist for artist in self._axes.get_children() if artist not in before]

    def _value(self, formula: Expr) -> float:
        formula = with_names(formula)
        return float(evaluate(formula, self._values)) if formula.names <= self._values.keys() else math.nan

    def _holds(self, formula: Expr) -> bool:
        return abs(self._value(formula)) > 0

    def _write(self, points: Any, text: str, colour: str, lift: int) -> None:
        if self._has_words:
            self._plan.name(np.asarray(points), text, colour, lift)

    def _draw_gates(self) -> None:
        for barrier in self._case.barriers:
            if barrier.closed.is_number or math.isnan(self._value(barrier.closed)):
                continue
            if self._holds(barrier.closed):
                style = "-" if len(barrier.densities) == len(self._case.own_names) else "--"
                self._axes.plot(*barrier.line.T, style, color=SHUT_COLOUR, linewidth=3, zorder=4)
                self._write(barrier.line, "shut", SHUT_COLOUR, -MARK_LIFT)
            else:
                self._write(barrier.line, "open", ARROW_COLOUR, -MARK_LIFT)

    def _draw_machines(self) -> None:
        for link in self._case.links:
            has_no_flow = link.flow is not None and self._value(link.flow) <= 0
            if link.area and (has_no_flow or all(map(self._holds, link.closed.values()))):
                self._plan.fill(link.area.union, color=SHUT_COLOUR, alpha=0.7, linewidth=0, zorder=4)
                self._write([link.middle], "stopped", GAUGE_COLOUR, 0)

    def _draw_marks(self) -> None:
        is_worded = sum(mark.speed is not None for mark in self._case.marks) <= MOST_WORDED_BELTS
        for mark in self._case.marks:
            if mark.area and mark.on is not None and self._holds(mark.on):
                self._plan.fill(mark.area.union, color="gold", alpha=0.7, linewidth=0, zorder=2)
                self._write(mark.area.union.representative_point().coords, "on", mark.colour, -MARK_LIFT)
            if mark.speed is not None and math.isfinite(speed := self._value(mark.speed)):
                self._draw_speed(mark, speed, is_worded)

    def _draw_speed(self, mark: Mark, speed: float, is_worded: bool) -> None:
        assert mark.area
        x, y = mark.area.union.representative_point().coords[0]
        velocity = speed * np.array([evaluate(part, {"x": x, "y": y}) for part in mark.direction])
        if 0 < (size := np.hypot(*velocity)) < math.inf:
            length = {"units": "inches", "scale_units": "inches", "scale": 1 / ARROW_INCHES, "width": 0.025}
            # The white edge shows it on a dark queue.
            look = {"color": ARROW_COLOUR, "edgecolor": "white", "linewidth": 0.5, "headwidth": 4, "zorder": 4}
            self._axes.quiver(x, y, *velocity / size, angles="xy", pivot="mid", **length, **look)
        if is_worded:
            units = self._case.units
            unit = f" {units['length']}/{units['time']}" if {"length", "time"} <= units.keys() else ""
            self._write([(x, y)], f"{abs(speed):.3g}{unit}", ARROW_COLOUR, -MARK_LIFT)
