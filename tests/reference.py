"""The equations of docs/method.md read literally in NumPy. It shares no code with nlmpi, and is slow.

Formulas go to Python's `eval`, so they must be valid NumPy. Derivatives are taken with a complex step.
"""

import itertools

import numpy as np
from matplotlib.path import Path
from scipy.optimize import brentq

FUNCTIONS = {
    name: getattr(np, name) for name in ["where", "abs", "sqrt", "exp", "log", "sin", "cos", "tanh", "pi", "sign"]
}
FUNCTIONS |= {"atan": np.arctan, "min": np.minimum, "max": np.maximum}
SIDES = ("left", "right"), ("bottom", "top")
TINY = 1e-30


def value(formula, **names):
    return eval(str(formula), FUNCTIONS, names)


def minmod(a, b, c):
    same = (np.sign(a) == np.sign(b)) & (np.sign(b) == np.sign(c))
    return np.where(same, np.sign(a) * np.minimum(abs(a), np.minimum(abs(b), abs(c))), 0)


class Reference:
    """Arrays are indexed [x, y]; a one-dimensional grid has one cell along y."""

    def __init__(self, case):
        self.case, grid, self.scheme = case, case["grid"], case.get("scheme", {})
        self.axes = range(len(grid["cells"]))
        self.n = [*grid["cells"], 1][:2]
        spans = [grid["x"], grid.get("y", [0, 1])]
        self.low, self.h = [s[0] for s in spans], [(s[1] - s[0]) / n for s, n in zip(spans, self.n)]
        boundary = case.get("boundary", {})
        self.sides = [[boundary.get(side, boundary.get("all", "wall")) for side in pair] for pair in SIDES]
        x, y = np.meshgrid(self.centres(0), self.centres(1), indexing="ij")
        self.x, self.y, self.solid = x, y, np.zeros(self.n, bool)
        for polygon in case.get("geometry", {}).get("walls", []):
            self.solid |= Path(polygon).contains_points(np.stack([x.ravel(), y.ravel()], 1)).reshape(self.n)

    def centres(self, axis, index=None):
        index = np.arange(self.n[axis]) if index is None else index
        if self.sides[axis][0] == "periodic":
            index = index % self.n[axis]
        return self.low[axis] + (index + 0.5) * self.h[axis]

    def extended(self, array, pad, beyond_wall, given):
        """Along x, then along y. `given(side, x, y)` fills ghost cells beyond a side with a value."""
        indices = [np.arange(n) for n in self.n]
        for axis in self.axes:
            index = indices[axis] = np.arange(-pad, self.n[axis] + pad)
            array = array.take(index, axis, mode="wrap" if self.sides[axis][0] == "periodic" else "clip")
            x, y = np.meshgrid(self.centres(0, indices[0]), self.centres(1, indices[1]), indexing="ij")
            for side, outside in zip(self.sides[axis], (index < 0, index >= self.n[axis])):
                outside = np.expand_dims(outside, 1 - axis)
                if side == "wall":
                    array = np.where(outside, beyond_wall, array)
                elif isinstance(side, dict):
                    array = np.where(outside, given(side["value"], x, y), array)
        return array

    def given(self, formulas, name, t, x, y):
        return value(formulas[name] if isinstance(formulas, dict) else formulas, t=t, x=x, y=y)

    def nonlocal_terms(self, state, t, points):
        """`points` has, for each axis, positions in cells, where cell i has its centre at i."""
        found = {}
        for label, term in self.case.get("nonlocal", {}).items():
            support = term.get("support") or [[-term["radius"], term["radius"]]] * len(self.axes)
            pad = 3 + int(np.abs(support).max() / min(self.h[axis] for axis in self.axes))
            of, outside = term.get("of", "+".join(state)), term.get("outside", 0)

            def given(formulas, x, y, of=of):
                return value(of, **{name: self.given(formulas, name, t, x, y) for name in state})

            field = self.extended(np.where(self.solid, outside, value(of, **state)), pad, outside, given)
            counted = np.ones(field.shape)
            if term.get("normalize") == "domain":
                modes = ["wrap" if self.sides[axis][0] == "periodic" else "constant" for axis in self.axes]
                counted = 1.0 - self.solid
                for axis, mode in enumerate(modes):
                    counted = np.pad(counted, [(pad, pad) if a == axis else (0, 0) for a in (0, 1)], mode)
            sums = np.zeros((4, len(points[0]), len(points[1])))
            for (i, p), (j, q) in itertools.product(enumerate(points[0]), enumerate(points[1])):
                offsets, inside = [np.zeros(1), np.zeros(1)], [np.ones(1, bool), np.ones(1, bool)]
                for axis in self.axes:
                    z = offsets[axis] = (np.arange(-pad, self.n[axis] + pad) - (p, q)[axis]) * self.h[axis]
                    (low, high), slack = support[axis], 1e-9 * self.h[axis]
                    inside[axis] = (z >= low - slack) & (z <= high + slack if "radius" in term else z < high - slack)
                x, y, cells = offsets[0][inside[0], None], offsets[1][inside[1]], np.ix_(*inside)
                weights = [value(term["kernel"], x=x, y=y)]
                weights += [
                    -np.imag(value(term["kernel"], x=x + 1j * TINY * a, y=y + 1j * TINY * (1 - a))) / TINY
                    for a in (1, 0)
                ]
                sums[:3, i, j] = [np.sum(w * (field * counted)[cells]) for w in weights]
                sums[3, i, j] = np.sum(weights[0] * counted[cells])
            if term.get("normalize"):
                results = np.divide(sums[:3], sums[3], np.zeros(sums[:3].shape), where=sums[3] != 0)
            else:
                results = sums[:3] * self.h[0] * self.h[1]
            found |= dict(zip((label, f"{label}_x", f"{label}_y"), results))
        return found

    def variables(self, state, t, axis):
        """At the faces along an axis, or for `lax-friedrichs-cell` at the cells on either side of them."""
        points = [np.arange(n) * 1.0 for n in self.n]
        if axis is not None:
            at_cells = self.scheme.get("flux") == "lax-friedrichs-cell"
            points[axis] = np.arange(-1, self.n[axis] + 1) if at_cells else np.arange(self.n[axis] + 1) - 0.5
        x, y = (
            self.centres(a, np.ceil(points[a]).astype(int)) + (points[a] - np.ceil(points[a])) * self.h[a]
            for a in (0, 1)
        )
        x, y = np.meshgrid(x, y, indexing="ij")
        return {"t": t, "x": x, "y": y, **self.nonlocal_terms(state, t, points)}

    def flux(self, name, u, t, axis, variables):
        def along(array, start, stop):
            core = [slice(2, -2) if a in self.axes else slice(None) for a in (0, 1)]
            core[axis] = slice(start, stop or None)
            return array[tuple(core)]

        u = self.extended(u, 2, 0, lambda formulas, x, y: self.given(formulas, name, t, x, y))
        solid = self.extended(self.solid, 2, True, lambda *_: False)
        below, middle, above = along(u, 0, -2), along(u, 1, -1), along(u, 2, 0)
        theta = self.scheme.get("theta", 1.5)
        slope = minmod(theta * (middle - below), (above - below) / 2, theta * (above - middle))
        slope = slope * (self.scheme.get("order", 1) == 2) * ~(along(solid, 0, -2) | along(solid, 2, 0))
        a, b = np.delete(middle + slope / 2, -1, axis), np.delete(middle - slope / 2, 0, axis)
        closed = along(solid, 1, -2) | along(solid, 2, -1)
        return np.where(closed, 0, self.numerical_flux(name, a, b, axis, variables))

    def numerical_flux(self, name, a, b, axis, variables):
        density, kind, alpha = (
            self.case["density"][name],
            self.scheme.get("flux", "godunov"),
            self.scheme.get("viscosity"),
        )
        if kind.startswith("lax-friedrichs"):
            terms = density.get("transport", [])
            formulas = [f"{name}*({term.get('mobility', 1)})*({term['velocity'][axis]})" for term in terms]
            formula = density["flux"][axis] if "flux" in density else "+".join(formulas)
            sides = [variables, variables]
            if kind.endswith("cell"):
                sides = [
                    {k: np.delete(v, end, axis) if np.ndim(v) else v for k, v in variables.items()} for end in (-1, 0)
                ]
            return sum(value(formula, **side, **{name: u}) for side, u in zip(sides, (a, b))) / 2 - alpha * (b - a) / 2
        total = 0
        for term in density["transport"]:
            v = value(term["velocity"][axis], **variables)

            def m(u, term=term):
                return value(term.get("mobility", 1), **{name: u})

            def g(u, m=m):
                return u * m(u)

            if kind == "roe":
                total += v * np.where(v >= 0, g(a), g(b))
            elif kind == "hilliges-weidlich":
                total += v * np.where(v >= 0, a * m(b), b * m(a))
            elif kind == "local-lax-friedrichs":
                total += v * (g(a) + g(b)) / 2 - alpha * abs(v) * (b - a) / 2
            else:
                between = [np.clip(u, np.minimum(a, b), np.maximum(a, b)) for u in turning_points(g)]
                candidates = [v * g(u) for u in (a, b, *between)]
                total += np.where(a <= b, np.min(candidates, axis=0), np.max(candidates, axis=0))
        return total

    def euler(self, state, t, dt):
        variables = {axis: self.variables(state, t, axis) for axis in self.axes}
        has_source = any("source" in density for density in self.case["density"].values())
        centres = self.variables(state, t, None) if has_source else {}
        for axes in [[axis] for axis in self.axes] if self.scheme.get("splitting") else [self.axes]:
            new = {}
            for name, u in state.items():
                change = -sum(np.diff(self.flux(name, u, t, a, variables[a]), axis=a) / self.h[a] for a in axes)
                if axes[-1] == self.axes[-1]:
                    change += value(self.case["density"][name].get("source", 0), **centres, **state) * ~self.solid
                new[name] = u + dt * change
            state = new
        return state

    def solve(self):
        densities, dt = self.case["density"], self.case["time"]["dt"]
        state = {name: value(d["initial"], x=self.x, y=self.y) * (1.0 - self.solid) for name, d in densities.items()}
        for step in range(round(self.case["time"]["end"] / dt)):
            new = self.euler(state, step * dt, dt)
            if self.scheme.get("order", 1) == 2:
                new = {name: (state[name] + u) / 2 for name, u in self.euler(new, (step + 1) * dt, dt).items()}
            state = new
        return {name: u.T if len(self.axes) == 2 else u[:, 0] for name, u in state.items()}


def turning_points(g):
    def slope(u):
        return np.imag(g(u + 1j * TINY)) / TINY

    u = np.linspace(-1.003, 3, 400)
    return [brentq(slope, u[k], u[k + 1], xtol=1e-15) for k in np.flatnonzero(np.diff(np.sign(slope(u))))]
