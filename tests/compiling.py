"""Running formulas of x and y as machine code."""

import math

import pytest

from nlmpi.box import Box, Patch
from nlmpi.formula.expr import load, number
from nlmpi.formula.parser import parse
from nlmpi.formula.planes import Plane
from nlmpi.native import objects, target
from nlmpi.native.library import Library, Loop, _load
from nlmpi.native.program import Pass, Program

X, Y, OUT = Plane("x"), Plane("y"), Plane("out")
LOADS = {"x": load(X), "y": load(Y), "pi": number(math.pi)}

reads_assembly = pytest.mark.skipif(
    not target.SIGNATURE.startswith("x86_64") or "+avx2" not in target.FEATURES, reason="reads x86 assembly"
)


def program(formula):
    formula = parse(formula, LOADS) if isinstance(formula, str) else formula
    return Program([Pass({OUT: formula})], scalars=tuple(formula.names))


def compiled(formula, x, y=0):
    box = Box(0, len(x), 0, 1)
    planes = {plane: Patch.zeros(box) for plane in (X, Y, OUT)}
    planes[X][box], planes[Y][box] = x, y
    Library().kernel(program(formula)).bind(box, planes)()
    return planes[OUT][box][0]


def assembly(formula):
    return objects.assembly(program(formula))


def compiled_loop(function):
    """A function in the subset of `native/translate.py`, as machine code."""
    signature, code = objects.compile_function(function).split(b"\n", 1)
    return Loop(_load(code), signature.decode())
