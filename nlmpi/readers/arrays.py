"""Users' arrays in .npy, HDF5, NetCDF-4 and MATLAB 7.3 files, opened without reading their data."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from nlmpi.errors import CaseError, suggest
from nlmpi.readers.array_layout import GridArray
from nlmpi.readers.cells import UniformCells

NPY = b"\x93NUMPY"
PICTURE = "a picture", "numpy.asarray(PIL.Image.open(FILE).convert('L'))[::-1]/255"
# By a file's first bytes: what it is, and the Python that reads it. A picture's top row comes first, so it is flipped.
OTHER_FORMATS = {
    b"PK\x03\x04": ("an archive such as .npz", "numpy.load(FILE)['NAME']"),
    b"CDF": ("classic NetCDF-3", "xarray.open_dataset(FILE)['NAME'].transpose(..., 'x').values"),
    b"MATLAB 5": ("a MATLAB file older than -v7.3", "scipy.io.loadmat(FILE)['NAME'].squeeze()"),
    **dict.fromkeys([b"\x89PNG", b"\xff\xd8\xff", b"GIF8", b"II*\0", b"MM\0*"], PICTURE),
}
OTHER_SUFFIXES = {
    ".csv": ("text", "numpy.loadtxt(FILE, delimiter=',')"),
    **dict.fromkeys([".txt", ".tsv", ".dat"], ("text", "numpy.loadtxt(FILE)")),
    ".mat": OTHER_FORMATS[b"MATLAB 5"],
}


@contextmanager
def open_array(path: Path, dataset: str | None, grid: UniformCells, fallback: str | None = None) -> Iterator[GridArray]:
    """Open the `dataset` of a file; or else its only array, that named `fallback`, or that of the grid's size."""
    import h5py

    try:
        if not path.is_file():
            raise CaseError(f"{path} is not a file")
        with path.open("rb") as stream:
            start = stream.read(16)
        if start.startswith(NPY):
            yield GridArray(path, np.load(path, mmap_mode="r", allow_pickle=False), grid)
            return
        if not h5py.is_hdf5(path):
            _refuse_other_format(path, start)
        with h5py.File(path, "r", locking=False) as file:
            yield GridArray(path, _chosen(path, file, dataset, fallback, grid), grid)
    except (OSError, ValueError, TypeError, RuntimeError, EOFError, SyntaxError) as error:
        raise CaseError(f"cannot read {path} as .npy or HDF5: {error}") from None


def _refuse_other_format(path: Path, start: bytes) -> None:
    """If the format is a known one, say how to convert it."""
    by_content = next((known for mark, known in OTHER_FORMATS.items() if start.startswith(mark)), None)
    if known := by_content or OTHER_SUFFIXES.get(path.suffix.lower()):
        kind, reading = known
        raise CaseError(
            f"{path} is {kind}, but an array must be .npy, HDF5, NetCDF-4 or MATLAB 7.3; convert it in Python with "
            f"numpy.save({path.with_suffix('.npy').name!r}, {reading.replace('FILE', repr(path.name))})"
        )


def _chosen(path: Path, file: Any, dataset: str | None, fallback: str | None, grid: UniformCells) -> Any:
    """The dataset of an HDF5 file that is meant."""
    arrays: dict[str, Any] = {}
    wanted, seen = (dataset or fallback or "").strip("/"), set[Any]()

    def note(name: str, item: Any) -> None:
        if "MATLAB_sparse" in item.attrs and (dataset is None or name == wanted):
            raise CaseError(f"{path} holds {name} as a sparse MATLAB matrix; save full({name}) instead")
        if hasattr(item, "dtype") and not item.is_scale and (name == wanted or item not in seen):
            arrays[name] = item
            seen.add(item)

    # An array may have several names, as in a snapshot. One at the top of the file counts.
    for name, item in file.items():
        if item is not None:
            note(name, item)
    file.visititems(note)
    if dataset is None and fallback not in arrays:
        fitting = [item for item in arrays.values() if math.prod(item.shape or ()) == grid.box.size]
        if len(only := fitting or list(arrays.values())) == 1:
            return only[0]
    if wanted not in arrays:
        problem = f"has no dataset {dataset!r}" if dataset else "needs `dataset` to say which array is meant"
        raise CaseError(f"{path} {problem}; {suggest(wanted, arrays)}")
    return arrays[wanted]
