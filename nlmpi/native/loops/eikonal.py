"""|grad d| = cost by upwind differences, on square or oblong cells.

Cells are taken about in the order of their distances, from a ring of buckets (Dial 1969; Yatziv, Bartesaghi and
Sapiro 2006). One whose value changes is queued again, so the order costs time but never accuracy.
"""

import math

from nlmpi.native.arrays import Flags2d, IndexTable, Indices, Reals, Reals2d

# The columns of `links`: each bucket is a circular list of cells, and has a row of its own after theirs.
NEXT, PREVIOUS, UNQUEUED = 0, 1, -1


def settle(
    distance: Reals2d,
    cost: Reals2d,
    bound: Reals2d,
    seeds: IndexTable,
    flags: Flags2d,
    closed: Indices,
    spacing: Reals,
    links: IndexTable,
    buckets_a_step: int,
    is_first: Indices,
) -> int:
    """Bring all cells into agreement with their neighbours, and count the changes.

    Cells of cost 0 and the outer ring keep their values. No distance is above its cell's `bound`, unless that is 0.
    `seeds` has the j and i of the cells with a bound. Unless it `is_first`, only they and the ring have changed since
    the last call. No way leads through a cell's low face along an axis if its flags have that axis's bit of `closed`.
    """
    height, width = distance.shape
    cells = height * width
    buckets, cheapest = links.shape[0] - cells, math.inf
    for row in range(0 if is_first[0] else cells, links.shape[0]):
        links[row, NEXT] = links[row, PREVIOUS] = UNQUEUED if row < cells else row
    for j in range(1, height - 1):
        for i in range(1, width - 1):
            cheapest = min(cheapest, cost[j, i] if cost[j, i] > 0 else math.inf)
    scale = buckets_a_step / (cheapest * min(spacing[0], spacing[1]))

    queued = current = 0
    for j in range(1, height - 1):
        is_whole_row = is_first[0] or j == 1 or j == height - 2
        for i in range(1, width - 1, 1 if is_whole_row else max(width - 3, 1)):
            is_beside_goal = min(distance[j, i - 1], distance[j, i + 1], distance[j - 1, i], distance[j + 1, i]) == 0
            if cost[j, i] > 0 and (is_beside_goal or not is_first[0]):
                value = _from_neighbours(distance, cost[j, i], bound[j, i], flags, closed, spacing, j, i)
                if value != distance[j, i]:
                    distance[j, i] = value
                    queued += _queue(links, j * width + i, cells + int(min(value * scale, buckets - 1)))
    for seed in range(seeds.shape[0]):
        j, i = seeds[seed, 0], seeds[seed, 1]
        if cost[j, i] > 0:
            value = _from_neighbours(distance, cost[j, i], bound[j, i], flags, closed, spacing, j, i)
            if value != distance[j, i]:
                distance[j, i] = value
                queued += _queue(links, j * width + i, cells + int(min(value * scale, buckets - 1)))
    changes = queued

    while queued:
        cell = links[cells + current % buckets, NEXT]
        if cell >= cells:
            current += 1
            continue
        _remove(links, cell)
        queued -= 1
        row, column = divmod(cell, width)
        for j, i in (row, column - 1), (row, column + 1), (row - 1, column), (row + 1, column):
            # A nearer cell does not depend on this one. The margin is for one that has just risen by round-off.
            is_inside = 0 < j < height - 1 and 0 < i < width - 1
            if is_inside and distance[j, i] >= distance[row, column] * (1 - 1e-12) and cost[j, i] > 0:
                value = _from_neighbours(distance, cost[j, i], bound[j, i], flags, closed, spacing, j, i)
                if value != distance[j, i]:
                    distance[j, i] = value
                    bucket = int(min(max(value * scale, current), current + buckets - 1))
                    queued += _queue(links, j * width + i, cells + bucket % buckets)
    return changes


def _from_neighbours(
    distance: Reals2d, cost: float, bound: float, flags: Flags2d, closed: Indices, spacing: Reals, j: int, i: int
) -> float:
    """It does not read the cell's own old value, so the fixed point is the same for any tiling."""
    dx, dy = spacing[0], spacing[1]
    left = math.inf if flags[j, i] & closed[0] else distance[j, i - 1]
    right = math.inf if flags[j, i + 1] & closed[0] else distance[j, i + 1]
    below = math.inf if flags[j, i] & closed[1] else distance[j - 1, i]
    above = math.inf if flags[j + 1, i] & closed[1] else distance[j + 1, i]
    a, b = min(left, right), min(below, above)
    value = min(a + cost * dx, b + cost * dy)
    if value > max(a, b):
        squares = dx * dx + dy * dy
        root = math.sqrt(max(cost * cost * squares - (a - b) * (a - b), 0.0))
        value = a + ((b - a) * dx * dx + dx * dy * root) / squares
    return float(min(value, bound) if bound > 0 else value)


def _remove(links: IndexTable, cell: int) -> None:
    after, before = links[cell, NEXT], links[cell, PREVIOUS]
    links[before, NEXT], links[after, PREVIOUS], links[cell, NEXT] = after, before, UNQUEUED


def _queue(links: IndexTable, cell: int, bucket: int) -> int:
    """Put a cell last in a bucket, wherever it was. Returns 1 if it was in none."""
    is_new = links[cell, NEXT] == UNQUEUED
    if not is_new:
        _remove(links, cell)
    last = links[bucket, PREVIOUS]
    links[cell, NEXT], links[cell, PREVIOUS] = bucket, last
    links[last, NEXT] = links[bucket, PREVIOUS] = cell
    return int(is_new)
