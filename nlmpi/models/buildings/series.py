"""Passages that lie one right behind the other are one passage, such as the two faces of the wall at a door.

A link needs cells on both its sides, so only one of them can stay. It takes the least capacity of them all.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from nlmpi.box import Array
from nlmpi.case.shapes import polygons_of
from nlmpi.geometry.lattice import lengthened
from nlmpi.models.buildings.passages import DRAWING_ERROR, Passage, absorb

# Two passages are right behind each other within so many metres, or so many cells if that is more.
NEAR, NEAR_CELLS = 0.6, 2.1
# In metres: half the thickness of the cuts that part the floor, and how far they go into the walls.
CUT, OVERHANG = 1e-4, 2e-3
# The least cosine between the normals of two passages that face the same way.
PARALLEL = 0.7


def joined_in_series(passages: list[Passage], floor: Any, spacing: float) -> list[Passage]:
    """The passages that stay. Of two on one line the earlier one does. `floor` is a Shapely shape."""
    return _across_slabs(_on_one_line(passages), floor, max(NEAR, NEAR_CELLS * spacing))


def overlap(passage: Passage, other: Passage) -> tuple[float, float] | None:
    """The shares of a passage's length between which another lies on it, if it does."""
    offsets = other.line - passage.line[0]
    along, aside = offsets @ (passage.line[1] - passage.line[0]) / passage.length**2, offsets @ passage.left
    start, end = np.sort(along).clip(0, 1).tolist()
    if (end - start) * passage.length < min(2 * DRAWING_ERROR, passage.length / 2):
        return None
    order = np.argsort(along)
    if abs(np.interp([start, end], along[order], aside[order])).max() > 2 * DRAWING_ERROR:
        return None
    # What is left over at an end by an error of the drawing counts as covered.
    margin = 2 * DRAWING_ERROR / passage.length
    return 0.0 if start < margin else start, 1.0 if end > 1 - margin else end


def uncovered(passages: list[Passage], other: Passage) -> list[Passage]:
    """The pieces of some passages on which another does not lie."""
    pieces = []
    for one in passages:
        span = overlap(one, other)
        pieces += [one.part(*ends) for ends in ((0, span[0]), (span[1], 1)) if ends[0] < ends[1]] if span else [one]
    return pieces


def _on_one_line(passages: list[Passage]) -> list[Passage]:
    """Where two lie on one line, the earlier one takes in the later."""
    import shapely

    shapes = [one.shape for one in passages]
    tree = shapely.STRtree(shapes)
    pieces: list[list[Passage]] = []
    for index, passage in enumerate(passages):
        rest = [passage]
        near = [] if passage.stair else tree.query(shapes[index], "dwithin", 2 * DRAWING_ERROR)
        for earlier in sorted(one for one in near if one < index):
            pieces[earlier] = [piece for one in pieces[earlier] for piece in _taking_in(one, passage)]
            for one in pieces[earlier]:
                rest = uncovered(rest, one)
        pieces.append(rest)
    return [piece for some in pieces for piece in some]


def _taking_in(passage: Passage, later: Passage) -> list[Passage]:
    """The pieces of a passage, of which that under a later one has taken that in."""
    span, later_span = overlap(passage, later), overlap(later, passage)
    if not span or not later_span:
        return [passage]
    piece = passage.part(*span)
    closed = piece.closed | {group: later.closed[group] for group in later.leavers}
    absorb([piece], [later.part(*later_span)])
    if later.exits:
        # One opening is an exit for some groups under one name, and for others under another.
        piece.exits |= later.exits
        piece.leavers |= later.leavers
        piece.closed = closed
    return [piece, *uncovered([passage], later)]


def overhanging(passage: Passage) -> Array:
    """The passage's line, made a little longer so that it is sure to reach its walls."""
    return lengthened(passage.line, OVERHANG)


def pieces_between(passages: list[Passage], floor: Any) -> list[Any]:
    """The Shapely polygons into which some passages cut the floor."""
    import shapely

    lines = shapely.linestrings([overhanging(one) for one in passages])
    return list(polygons_of(floor - shapely.union_all(shapely.buffer(lines, CUT, cap_style="flat"))))


def _across_slabs(passages: list[Passage], floor: Any, near: float) -> list[Passage]:
    """Cut the floor along all passages. Those on the two sides of a thin slab are in series."""
    import shapely

    tree = shapely.STRtree([one.shape for one in passages])
    # For each passage that has been dropped, those that stand for it.
    heirs: dict[Passage, list[Passage]] = {}
    added: list[Passage] = []

    def living(some: list[Passage]) -> list[Passage]:
        return list(dict.fromkeys(heir for one in some for heir in (living(heirs[one]) if one in heirs else [one])))

    for slab in pieces_between(passages, floor):
        if slab.area > near * slab.length / 2:
            continue
        nearby = [passages[index] for index in sorted(tree.query(slab, "dwithin", DRAWING_ERROR))]
        if not (sides := _two_sides(slab, nearby, near)):
            continue
        kept, dropped = sorted(map(living, sides), key=_precedence)
        if set(kept) & set(dropped) or any(one.ends_the_floor for one in dropped):
            continue
        if _should_move(kept, dropped):
            moved = [_as_exit(one, min(kept, key=lambda exit: exit.shape.distance(one.shape))) for one in dropped]
            heirs |= dict.fromkeys(dropped, moved)
            added += moved
            kept, dropped = moved, kept
        elif (middle := _middle_line(kept, dropped, slab)) is not None:
            kept[0].line = middle
        absorb(kept, dropped)
        heirs |= dict.fromkeys(dropped, kept)
    return [one for one in [*passages, *added] if one not in heirs]


def _two_sides(slab: Any, nearby: list[Passage], near: float) -> tuple[list[Passage], list[Passage]] | None:
    """The passages on the two opposite sides of a piece of floor, if it is thin and has no others."""
    import shapely

    inwards = {}
    for one in nearby:
        samples = one.line[0] + np.outer([0.25, 0.5, 0.75], one.line[1] - one.line[0])
        # An exit or a stair may miss the floor a little.
        steps = [2 * CUT, DRAWING_ERROR + 2 * CUT] if one.ends_the_floor else [2 * CUT]
        points = samples + np.multiply.outer(np.outer([1, -1], steps), one.left)[:, :, None]
        on = shapely.contains_xy(slab, points[..., 0], points[..., 1]).any(axis=(1, 2)).tolist()
        if any(on):
            inwards[one] = one.left * (on[0] - on[1])
    first = next(iter(inwards.values()), None)
    ahead, behind = ([one for one, way in inwards.items() if side * way @ first > PARALLEL] for side in (1, -1))
    if not behind or len(ahead) + len(behind) < len(inwards):
        return None
    shapes = [shapely.MultiLineString([one.line for one in side]) for side in (ahead, behind)]
    is_thin = shapes[0].distance(shapes[1]) < near and (shapes[0] | shapes[1]).buffer(near).covers(slab)
    return (ahead, behind) if is_thin else None


def _precedence(side: list[Passage]) -> tuple[bool, bool, int, float]:
    """The least stays: an exit or a stair, or else what the case draws, or the finer division, or the narrower."""
    ends_the_floor, is_drawn = any(one.ends_the_floor for one in side), any(one.is_drawn for one in side)
    return not ends_the_floor, not is_drawn, -len(side), round(math.fsum(one.length for one in side), 6)


def _middle_line(kept: list[Passage], dropped: list[Passage], slab: Any) -> Array | None:
    """The line halfway between the two faces of a wall, if they are alike. It serves both directions best."""
    import shapely

    if len(kept) + len(dropped) > 2 or kept[0].is_drawn or abs(kept[0].length - dropped[0].length) > DRAWING_ERROR:
        return None
    first, second = kept[0].line, dropped[0].line
    middle = (first + (second if kept[0].left @ dropped[0].left > 0 else second[::-1])) / 2
    reaches_the_walls = shapely.dwithin(slab.boundary, shapely.points(middle), OVERHANG / 2).all()
    return middle if reaches_the_walls and slab.contains(shapely.Point(middle.mean(axis=0))) else None


def _should_move(kept: list[Passage], dropped: list[Passage]) -> bool:
    """An exit moves to what is right before it, unless that is wider. The queue forms there."""
    is_one_exit = len({one.exits for one in kept}) == 1 and bool(kept[0].exits)
    is_wider = sum(one.length for one in dropped) > sum(one.length for one in kept) + 2 * DRAWING_ERROR
    return is_one_exit and (not is_wider or len(dropped) > 1)


def _as_exit(passage: Passage, exit: Passage) -> Passage:
    beyond = exit.line if exit.beyond is None else exit.beyond
    return replace(passage, exits=exit.exits, leavers=exit.leavers, beyond=beyond)
