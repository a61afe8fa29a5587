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

Point = tuple[float, ...]
Scores = Callable[[Iterable[Any]], list[float]]
# The score of a trial that has failed, or has no value.
WORST = 1e100
POPULATION_A_KEY = 8


class _UnknownError(Exception):
    def __init__(self, points: list[Point]) -> None:
        self.points = points


def next_points(method: str, keys: int, known: Mapping[Point, float], tolerance: float) -> list[Point]:
    """They can all be tried at once. None are left when the search has ended. A lower score is better."""

    def scores(wanted: Iterable[Any]) -> list[float]:
        points = [tuple(np.clip(np.atleast_1d(point), 0, 1).round(12).tolist()) for point in wanted]
        if missing := [point for point in dict.fromkeys(points) if point not in known]:
            raise _UnknownError(missing)
        return [known[point] for point in points]

    try:
        METHODS[method](scores, keys, tolerance)
    except _UnknownError as request:
        return request.points
    return []


def _local(scores: Scores, keys: int, tolerance: float) -> None:
    """Points spread over the whole box, and then down from the best of them."""
    spread = (
        np.linspace(0, 1, 9)[:, None]
        if keys == 1
        else qmc.Sobol(keys, seed=0).random_base2(math.ceil(math.log2(6 * keys)))
    )
    best, gap = spread[np.argmin(found := scores(spread))], 1 / 8 if keys == 1 else 0.5 * len(spread) ** (-1 / keys)
    if min(found) == WORST:
        return

    def score(point: Any) -> float:
        return scores([point])[0]

    if keys == 1:
        around = max(best[0] - gap, 0), min(best[0] + gap, 1)
        optimize.minimize_scalar(score, bounds=around, method="bounded", options={"xatol": tolerance})
        return
    simplex = np.array([best, *(best + gap * np.diag(np.where(best < 0.5, 1, -1)))])
    scores(simplex)
    options = {"initial_simplex": simplex, "xatol": tolerance, "fatol": np.inf, "maxiter": 10**6, "maxfev": 10**6}
    optimize.minimize(score, best, method="Nelder-Mead", bounds=[(0, 1)] * keys, options=options)


def _evolution(scores: Scores, keys: int, tolerance: float) -> None:
    """Differential evolution, a generation at a time."""
    optimize.differential_evolution(
        lambda points: np.array(scores(points.T)),
        [(0, 1)] * keys,
        popsize=POPULATION_A_KEY,
        tol=0,
        seed=0,
        polish=False,
        updating="deferred",
        vectorized=True,
        callback=lambda intermediate_result: np.ptp(intermediate_result.population, axis=0).max() < tolerance,
    )


METHODS = {"local": _local, "evolution": _evolution}
