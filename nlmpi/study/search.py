"""Which points to try next, by SciPy's methods. A point has a coordinate from 0 to 1 for each key.

A search is replayed from its start on the scores that are known, until it asks for others. It thus needs no state of
its own, and a resumed one takes the same way.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from scipy import optimize
from scipy.stats import qmc

from nlmpi.box import Array

Point = tuple[float, ...]
Scores = Callable[[Iterable[Any]], list[float]]
# The score of a trial that has failed, or has no value.
WORST = 1e100
POPULATION_A_KEY = 8
# On a plateau, the first spread of points is doubled up to so many times.
MOST_DOUBLINGS = 2


class _UnknownError(Exception):
    def __init__(self, points: list[Point]) -> None:
        self.points = points


def next_points(
    method: str, keys: int, known: Mapping[Point, float], tolerance: float, seeks_zero: bool = False
) -> list[Point]:
    """Points that can all be tried at once. None are left when the search has ended.

    A lower score is better. If the search `seeks_zero`, scores have a sign, and one nearer to 0 is better.
    """

    def scores(wanted: Iterable[Any]) -> list[float]:
        points = [tuple(np.clip(np.atleast_1d(point), 0, 1).round(12).tolist()) for point in wanted]
        if missing := [point for point in dict.fromkeys(points) if point not in known]:
            raise _UnknownError(missing)
        return [known[point] for point in points]

    def squares(wanted: Iterable[Any]) -> list[float]:
        """The squared scores, which are smooth at a zero as the distances are not."""
        return [min(score * score, WORST) for score in scores(wanted)]

    try:
        if not (seeks_zero and method == "local" and _bisect(scores, keys, tolerance)):
            METHODS[method](squares if seeks_zero else scores, keys, tolerance)
    except _UnknownError as request:
        return request.points
    return []


def _spread(scores: Scores, keys: int) -> tuple[Array, Array]:
    """Points all over the box, and their scores. While those are all the same, it takes twice as many."""
    for doubling in range(MOST_DOUBLINGS + 1):
        if keys == 1:
            points = np.linspace(0, 1, 8 * 2**doubling + 1)[:, None]
        else:
            points = qmc.Sobol(keys, seed=0).random_base2(math.ceil(math.log2(6 * keys)) + doubling)
        found = np.array(scores(points))
        if found.min() < found.max() or found.min() == WORST:
            break
    return points, found


def _bisect(scores: Scores, keys: int, tolerance: float) -> bool:
    """Close in on a zero between the nearest two points of opposite sign. Returns whether there is one to be found."""
    points, found = _spread(scores, keys)
    below, above = points[found <= 0], points[(found > 0) & (found < WORST)]
    if not (below.size and above.size):
        return False
    distances = np.linalg.norm(below[:, None] - above, axis=2)
    first, second = np.unravel_index(distances.argmin(), distances.shape)
    start, way = below[first], above[second] - below[first]
    optimize.brentq(
        lambda share: scores([start + share * way])[0], 0, 1, xtol=tolerance / abs(way).max() / 2, disp=False
    )
    return True


def _local(scores: Scores, keys: int, tolerance: float) -> None:
    """Spread points over the whole box, and then go down from the best of them."""
    points, found = _spread(scores, keys)
    if found.min() == WORST:
        return
    best = points[found.argmin()]
    if keys == 1:
        gap = 1 / (len(points) - 1)
        around = max(best[0] - gap, 0), min(best[0] + gap, 1)
        optimize.minimize_scalar(
            lambda x: scores([x])[0], bounds=around, method="bounded", options={"xatol": tolerance}
        )
        return
    gap = 0.5 * len(points) ** (-1 / keys)
    simplex = np.array([best, *(best + gap * np.diag(np.where(best < 0.5, 1, -1)))])
    scores(simplex)
    options = {"initial_simplex": simplex, "xatol": tolerance, "fatol": np.inf, "maxiter": 10**6, "maxfev": 10**6}
    optimize.minimize(lambda point: scores([_folded(point)])[0], best, method="Nelder-Mead", options=options)


def _folded(point: Array) -> Array:
    """The point mirrored into the box. A simplex whose points were clipped instead would go flat on a bound."""
    return np.asarray(1 - abs(1 - point % 2))


def _evolution(scores: Scores, keys: int, tolerance: float) -> None:
    """Differential evolution, a generation at a time. It ends when the points agree, not when their scores do."""
    optimize.differential_evolution(
        lambda points: np.array(scores(points.T)),
        [(0, 1)] * keys,
        popsize=POPULATION_A_KEY,
        tol=0,
        atol=-1,
        seed=0,
        polish=False,
        updating="deferred",
        vectorized=True,
        callback=lambda intermediate_result: np.ptp(intermediate_result.population, axis=0).max() < tolerance,
    )


METHODS = {"local": _local, "evolution": _evolution}
