"""Passing over the vectors of cells that are empty, within a block that is not.

A crowd gathers in streams and queues, so most cells of a block in use are walls or empty floor. A face between two
empty cells has no flux. Leaving out its work changes no result.
"""

from nlmpi.box import Box
from nlmpi.formula.expr import Expr, load, shift, total, where
from nlmpi.formula.planes import Plane
from nlmpi.native.program import Pass
from nlmpi.schemes.cells import FED, flagged

# It is positive in each cell that holds any mass, or is fed.
CONTENT = Plane("content")


def content_pass(densities: list[Expr], extent: Box) -> Pass:
    return Pass({CONTENT: where(flagged(FED), 1, total(map(abs, densities)))}, extent=extent)


def is_near_face(axis: int, faces: int = 0) -> Expr:
    """Whether there is mass beside this cell's low face, or beside one that is up to so many `faces` away."""
    return total(shift(load(CONTENT), axis, cells) for cells in range(-1 - faces, 1 + faces))


def is_near_cell(axes: tuple[int, ...]) -> Expr:
    """Whether there is mass in this cell, or in one that shares a face with it."""
    return load(CONTENT) + total(shift(load(CONTENT), axis, side) for axis in axes for side in (-1, 1))
