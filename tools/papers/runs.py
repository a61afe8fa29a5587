"""Running a bundled case into a folder that lasts as long as the process."""

import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import nlmpi

_scratch = tempfile.TemporaryDirectory(prefix="nlmpi-papers-")


def run_folder(case: Any, overrides: dict[str, Any]) -> Path:
    folder = Path(tempfile.mkdtemp(dir=_scratch.name))
    # Some published settings are coarser, or less viscous, than nlmpi advises.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        nlmpi.run(nlmpi.load(case, overrides), folder)
    return folder


def run(case: Any, overrides: dict[str, Any]) -> nlmpi.Results:
    return nlmpi.open_results(run_folder(case, overrides))


def averaged(fine: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    split = [n for coarse, many in zip(shape, fine.shape) for n in (coarse, many // coarse)]
    return fine.reshape(split).mean(axis=tuple(range(1, 2 * len(shape), 2)))
