"""A numerical flux that the case gives as a formula of the states `a` and `b` and the velocity `V`."""

from functools import partial

from nlmpi.formula.expr import Expr, name, node, rewrite
from nlmpi.numerics.fluxes import MEASURED, Face, Flux

# `h` is the spacing across the face, and `dt` the fixed step.
NAMES = {label: name(label) for label in ("a", "b", "V", "h", "dt")}
# Each entry of `transport` has its own m, so a call stays as it is written until there is a face.
FUNCTIONS = {
    "m": lambda u: node("m", (u,)),
    "g": lambda u: node("g", (u,)),
    "dg": lambda u: node("dg", (u,)),
}


def at_face(formula: Expr, face: Face) -> Expr:
    """The formula with the face's values in place of its names and calls."""
    values = {"a": face.a, "b": face.b, "V": face.velocity, "h": face.spacing}
    functions = {"m": face.m, "g": face.g, "dg": face.dg}

    def replacement(part: Expr) -> Expr:
        return values[part.value] if part.op == "name" else functions[part.op](at_face(part.args[0], face))

    return rewrite(formula, lambda part: part.op == "name" or part.op in functions, replacement)


def as_flux(formula: Expr) -> Flux:
    return Flux(partial(at_face, formula), MEASURED)
