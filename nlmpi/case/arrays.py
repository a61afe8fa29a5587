"""Users' arrays in .npy and HDF5 files, opened without reading their data."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from nlmpi.errors import CaseError, suggest


@contextmanager
def open_array(path: Path, dataset: str | None, fallback: str | None = None) -> Iterator[Any]:
    """Something with a shape that can be sliced. Without `dataset`, an HDF5 file holds one array or `fallback`."""
    import h5py

    try:
        if not path.is_file():
            raise CaseError(f"{path} is not a file")
        with path.open("rb") as stream:
            is_npy = stream.read(6) == b"\x93NUMPY"
        if is_npy:
            yield np.load(path, mmap_mode="r", allow_pickle=False)
            return
        with h5py.File(path, "r", locking=False) as file:
            names: list[str] = []
            file.visititems(lambda key, item: names.append(key) if _is_data(item) else None)
            chosen = names[0] if dataset is None and len(names) == 1 else (dataset or fallback or "").strip("/")
            if chosen not in names:
                problem = f"has no dataset {dataset!r}" if dataset else "needs `dataset` to say which array is meant"
                raise CaseError(f"{path} {problem}; {suggest(chosen, names)}")
            yield file[chosen]
    except (OSError, ValueError, RuntimeError, EOFError, SyntaxError) as error:
        raise CaseError(f"cannot read {path} as .npy or HDF5: {error}") from None


def _is_data(item: Any) -> bool:
    return hasattr(item, "dtype") and not item.is_scale
