"""Distances between snapshots, or from a formula, read band by band."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nlmpi.box import Array, Box
from nlmpi.case.grid import Grid
from nlmpi.errors import CaseError
from nlmpi.formula.expr import Expr, evaluate
from nlmpi.output.folder import Folder
from nlmpi.output.results import Snapshot
from nlmpi.output.snapshots import FRACTION, open_state, selection

BAND_CELLS = 1 << 20
INTERPOLATION_POINTS = 8


class Distance(NamedTuple):
    """Three norms of a difference. L1 and L2 are integrals over the domain."""

    l1: float
    l2: float
    max: float


def combined(distances: list[Distance]) -> Distance:
    """The norms over all the parts together."""
    l1, l2, largest = zip(*distances)
    return Distance(math.fsum(l1), math.hypot(*l2), float(np.max(largest)))


def last_snapshot(path: Path) -> Snapshot:
    """A snapshot, or the last one of a run."""
    if not path.exists():
        raise CaseError(f"there is no run or snapshot {path}")
    if path.is_dir() and not Folder(path).snapshots():
        raise CaseError(f"{path} holds no snapshots of a run")
    return Snapshot(Folder(path).snapshots()[-1] if path.is_dir() else path).verified()


def common_time(snapshots: Sequence[Snapshot]) -> float | None:
    """The time of the snapshots, unless they differ in it."""
    times = [one.header.time for one in snapshots]
    return times[0] if math.isclose(min(times), max(times)) else None


def latest_in_common(runs: Sequence[Path]) -> list[Snapshot] | None:
    """The snapshot of each run at the latest time after the start that all have saved. A run may be one snapshot."""
    saved = [[Snapshot(path) for path in (Folder(run).snapshots() if run.is_dir() else [run])] for run in runs]
    for time in (one.header.time for one in reversed(saved[0]) if one.header.time):
        found = [next((one for one in some if math.isclose(one.header.time, time)), None) for some in saved]
        if all(found):
            return [one.verified() for one in found if one]
    return None


def between(a: Snapshot, b: Snapshot) -> dict[str, Distance]:
    """For each density that both have. The finer grid is averaged onto the coarser, or interpolated at its centres."""
    coarse, fine = sorted([a, b], key=lambda snapshot: math.prod(snapshot.shape))
    grid, fine_grid = coarse.grid, fine.grid
    if len(a.bounds) != len(b.bounds) or not np.allclose(a.bounds, b.bounds, rtol=0, atol=1e-6 * min(grid.spacing)):
        raise CaseError(f"{a.path} covers {a.bounds}, but {b.path} covers {b.bounds}")
    if any(many % few for many, few in zip(fine.shape, coarse.shape)):
        raise CaseError(f"the grids are not nested: {fine.shape[::-1]} cells is no multiple of {coarse.shape[::-1]}")
    names = [name for name in a.densities if name in b.densities]
    if not names:
        raise CaseError(f"{a.path} has {', '.join(a.densities)}, but {b.path} has {', '.join(b.densities)}")
    across, down = (many // few for many, few in zip(fine_grid.cells, grid.cells))

    def averaged(dataset: Any, box: Box) -> Array:
        covered = Box(box.x0 * across, box.x1 * across, box.y0 * down, box.y1 * down)
        cells, weights = dataset[selection(fine_grid, covered)], _open_fraction(dataset.file, fine_grid, covered)
        if across == down == 1:
            # Weighting and dividing would leave round-off between two equal runs.
            return np.reshape(cells, box.shape)
        mass, area = (
            part.reshape(box.height, down, box.width, across).sum(axis=(1, 3)) for part in (cells * weights, weights)
        )
        return np.asarray(mass / np.where(area, area, 1))

    def interpolated(dataset: Any, box: Box) -> Array:
        (columns, along_x), (rows, along_y) = (
            _to_centres(box.indices(a), fine_grid.cells[a], grid.cells[a]) for a in (0, 1)
        )
        read = Box(columns.min(), columns.max() + 1, rows.min(), rows.max() + 1)
        cells = dataset[selection(fine_grid, read)].reshape(read.shape)
        cells = np.sum([cells[:, index - read.x0] * weight for index, weight in zip(columns, along_x)], axis=0)
        return np.asarray(sum(cells[index - read.y0] * weight[:, None] for index, weight in zip(rows, along_y)))

    onto_coarse = interpolated if fine.holds_centre_values else averaged
    with open_state(fine.path) as file:
        band_cells = max(BAND_CELLS // (across * down), 1)
        return {name: _distance(coarse, name, partial(onto_coarse, file[name]), band_cells) for name in names}


def _to_centres(cells: Array, fine: int, coarse: int) -> tuple[Array, Array]:
    """Lagrange's interpolation along an axis: for each of its points, the fine cell and the weight for each cell."""
    position, count = (cells + 0.5) * (fine // coarse) - 0.5, min(INTERPOLATION_POINTS, fine)
    points = np.clip(np.ceil(position - count / 2).astype(int), 0, fine - count) + np.arange(count)[:, None]
    weights = np.ones(points.shape)
    for k, other in itertools.permutations(range(count), 2):
        weights[k] *= (position - points[other]) / (k - other)
    return points, weights


def from_formula(snapshot: Snapshot, density: str, formula: Expr) -> Distance:
    """The formula is taken at the cell centres, at the snapshot's time."""
    grid, time = snapshot.grid, snapshot.header.time
    return _distance(snapshot, density, lambda box: evaluate(formula, {"t": time, **grid.coordinates(box)}), BAND_CELLS)


def _distance(snapshot: Snapshot, density: str, other: Callable[[Box], Array], band_cells: int) -> Distance:
    grid, parts = snapshot.grid, []
    with open_state(snapshot.path) as file:
        for band in grid.box.bands(band_cells):
            gap = abs(file[density][selection(grid, band)] - other(band)).reshape(band.shape)
            area = grid.cell_area * _open_fraction(file, grid, band)
            parts.append(
                Distance((gap * area).sum(), math.sqrt((gap**2 * area).sum()), gap.max(where=area > 0, initial=0))
            )
    return combined(parts)


def _open_fraction(file: Any, grid: Grid, box: Box) -> Array:
    return np.asarray(file[FRACTION][selection(grid, box)]) if FRACTION in file else np.ones(box.shape)
