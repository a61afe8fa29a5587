"""How fast people walk at a given density, and what follows from that: the capacity, and where a queue begins."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nlmpi.box import Array
from nlmpi.case.table import Table
from nlmpi.errors import quote, suggest
from nlmpi.formula.expr import Expr, Operand, apply, evaluate, maximum, minimum, name, substitute
from nlmpi.models.notation import figure, room_below
from nlmpi.readers.inputs import current_inputs

DENSITY = name("density")
SAMPLES = 20_001
# Where the search for a formula's first zero ends, and its jam density if it has none, in people a square metre.
DENSEST, USUAL_JAM = 20.0, 10.0
# A formula that still gives a speed at the jam density falls to 0 over this last share of the way there.
RAMP = 0.1


def _hurried(jam: float) -> Expr:
    """Fitted to the two bottlenecks in docs/crowd-validation.md."""
    return maximum(1 - DENSITY / figure(jam), 0) ** 1.5


def _weidmann(jam: float) -> Expr:
    """Weidmann 1993, Transporttechnik der Fussgaenger."""
    return maximum(1 - apply("exp", -1.913 * (1 / maximum(DENSITY, 0.01) - 1 / figure(jam))), 0)


def _imo(jam: float) -> Expr:
    """MSC.1/Circ.1238, annex 1, table 1.1. The table ends at 3.5 people a square metre; its last line goes on to 0."""
    densities, speeds = np.array([0.5, 1.9, 3.2, 3.8]) * jam / 3.8, np.array([1.2, 0.67, 0.2, 0]) / 1.2
    slowing = figure(1)
    for low, high, drop in zip(densities, densities[1:], -np.diff(speeds)):
        slowing -= figure(drop / (high - low)) * minimum(maximum(DENSITY - figure(low), 0), figure(high - low))
    return maximum(slowing, 0)


def _sfpe(jam: float) -> Expr:
    """The SFPE Handbook's hydraulic model: 1.4*(1 - 0.266*density), and no faster than at 0.54."""
    free = figure(1 - 0.266 * 0.54)
    return minimum(maximum(1 - DENSITY / figure(jam), 0), free) / free


def _calm(jam: float) -> Expr:
    """Weidmann's form, fitted by least squares to the six corridor runs in docs/crowd-validation.md."""
    return maximum(1 - apply("exp", -2.806 * (1 / maximum(DENSITY, 0.01) - 1 / figure(jam))), 0)


class NamedLaw(NamedTuple):
    """`slowing` gives the share of the free speed, for a jam density."""

    slowing: Callable[[float], Expr]
    free_speed: float
    jam: float
    boundary_layer: float = 0.0


LAWS = {
    "hurried": NamedLaw(_hurried, 1.34, 10.0),
    "weidmann": NamedLaw(_weidmann, 1.34, 5.4),
    "imo": NamedLaw(_imo, 1.2, 3.8),
    "sfpe": NamedLaw(_sfpe, 1.4 * (1 - 0.266 * 0.54), 1 / 0.266, boundary_layer=0.15),
    "calm": NamedLaw(_calm, 1.382, 4.372),
}


@dataclass(frozen=True)
class Law:
    """The speed is `free_speed` times a formula of `density`, which falls from 1 to 0 at `jam`."""

    name: str
    free_speed: float
    jam: float
    formula: Expr
    # The default of `crowd.boundary_layer`.
    boundary_layer: float = 0.0

    def slowing(self, density: Operand) -> Expr:
        return substitute(self.formula, {"density": density})

    @cached_property
    def _flows(self) -> tuple[Array, Array]:
        """Densities, and the flow at each for a free speed of 1."""
        densities = np.linspace(0, self.jam, SAMPLES)
        return densities, densities * evaluate(self.formula, {"density": densities})

    @property
    def critical(self) -> float:
        """The density of the greatest flow. Above it people queue."""
        return float(self._flows[0][self._flows[1].argmax()])

    @property
    def greatest_flow(self) -> float:
        """The largest flow for each unit of width, at a free speed of 1."""
        return float(self._flows[1].max())

    @property
    def fastest_waves(self) -> tuple[float, float]:
        """The speeds of the fastest waves that run forwards and backwards, in units of the free speed, rounded up."""
        densities, flows = self._flows
        slopes = np.diff(flows) / np.diff(densities)
        forwards, backwards = (math.ceil(100 * float(speed) - 1e-6) / 100 for speed in (slopes.max(), -slopes.min()))
        return max(forwards, 1), backwards

    def leaving(self, density: Expr, critical: Expr) -> Expr:
        """The share of the free speed before an open door, where a queue does not hinder its own front."""
        return self.slowing(minimum(density, critical)) * critical / maximum(density, critical)

    def entering(self, density: Expr, critical: Expr) -> Expr:
        """The flow that can enter a place, for each unit of width and of free speed: its supply."""
        return maximum(density, critical) * self.slowing(maximum(density, critical))


def read_law(model: Table) -> Law:
    """`speed` and `jam_density` change those of the law."""
    if "law" not in model:
        current_inputs().warnings.append(
            'crowd.law is not given, so it is "hurried", which is for people in a hurry: its doors pass nearly twice '
            'what design rules allow. For a design choose "sfpe", "weidmann" or "imo"; to keep it, name it'
        )
    given = model.raw.get("law", "hurried")
    if isinstance(given, str) and (label := given.strip().lower()) in LAWS:
        slowing, free_speed, jam, boundary_layer = LAWS[label]
        jam = model.positive("jam_density", jam)
        return Law(label, model.positive("speed", free_speed), jam, slowing(jam), boundary_layer)
    if isinstance(given, str) and given.isidentifier() and given not in model.scope:
        model.refuse("law", f"{quote(given)} is neither a law nor a formula of `density`; {suggest(given, LAWS)}")
    speed = Table(model.raw, model.path, None, {"density": DENSITY, **model.scope}, model.folder).formula(
        "law", ["density"]
    )
    if not speed.names and "density" in model.scope:
        model.refuse("law", "`density` is one of the case's own names, so it cannot stand for the crowd's; rename that")
    return _from_formula(model, speed)


def _from_formula(model: Table, speed: Expr) -> Law:
    def at(density: float | Array) -> Array:
        return np.asarray(evaluate(speed, {"density": np.asarray(density, float)}) + np.zeros_like(density))

    if not 0 < (free_speed := float(at(0.0))) < np.inf:
        model.refuse("law", f"must give a finite speed above 0 at density 0, not {free_speed:g}")
    densest = model.positive("jam_density") if "jam_density" in model else DENSEST
    densities = np.linspace(0, densest, SAMPLES)
    stopped = np.flatnonzero(~(at(densities) > 0))
    jam = densest if "jam_density" in model else USUAL_JAM
    if stopped.size:
        jam, beyond = densities[stopped[0] - 1 : stopped[0] + 1].tolist()
        while jam < (middle := (jam + beyond) / 2) < beyond:
            jam, beyond = (middle, beyond) if at(middle) >= 0 and at(middle) != at(beyond) else (jam, middle)
        jam = rounded if at(rounded := figure(jam).value) >= 0 else jam
    if not at(np.linspace(0, jam, SAMPLES)).max() <= 10 * free_speed:
        model.refuse("law", "rises to over ten times its speed at density 0")
    within = substitute(speed, {"density": minimum(maximum(DENSITY, figure(1e-6 * jam)), jam)})
    slowing = maximum(within / figure(free_speed), 0)
    if at(jam) > 1e-9 * free_speed:
        slowing *= room_below(jam, RAMP * jam, DENSITY)
    return Law(str(model.raw["law"]), model.positive("speed", free_speed), jam, slowing)
