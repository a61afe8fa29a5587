"""All ranks write their tiles into one file, through MPI-IO. For that they must all see one folder."""

import contextlib
import os
import time
import uuid
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from nlmpi.box import EMPTY, Array, Box
from nlmpi.errors import CaseError, RunError, option
from nlmpi.parallel.team import Team

PIECE_CELLS = 1 << 18
# A network file system may take so long to show another node's new file.
SECONDS_TO_APPEAR = 5.0
# ROMIO's data sieving reads, changes and writes whole blocks under a lock, which not every file system has.
HINTS = {"romio_ds_write": "disable", "romio_ds_read": "disable"}


def check_shared(team: Team, folder: Path) -> None:
    """Collective: refuse a folder, which need not exist yet, unless all ranks can write to one and the same."""
    if team.size == 1:
        return

    def leave_token() -> Path | None:
        token = next(path for path in (folder, *folder.parents) if path.is_dir()) / f".nlmpi-{uuid.uuid4().hex}"
        with contextlib.suppress(OSError):
            token.touch()
            return token
        # The root's own checks and writes will say why.
        return None

    if (token := team.share(leave_token)) is None:
        return
    try:
        with team.together():
            if not _appears(token) or not os.access(token.parent, os.W_OK):
                raise CaseError(
                    f"{token.parent} is not the same writable folder for every rank; "
                    f"choose one on a file system that all nodes share, with {option('-o')}"
                )
    finally:
        if team.is_root:
            token.unlink(missing_ok=True)


def _appears(path: Path) -> bool:
    deadline = time.monotonic() + SECONDS_TO_APPEAR
    while not os.path.exists(path):
        if time.monotonic() > deadline:
            return False
        time.sleep(0.2)
        # Listing a folder makes NFS look at it anew.
        with contextlib.suppress(OSError):
            os.listdir(path.parent)
    return True


def open_together(team: Team, path: Path, opener: Callable[[str, Any], Any]) -> Any:
    """`opener` gets the file's bare name, as ROMIO takes what precedes a colon for a file system's, and the hints."""
    with contextlib.ExitStack() as stack:
        with team.together():
            if not _appears(path):
                raise RunError(f"rank {team.rank} cannot see {path.parent}; all nodes must share the output folder")
            stack.enter_context(contextlib.chdir(path.parent))
        hints = MPI.Info.Create(HINTS)
        stack.callback(hints.Free)
        with team.together():
            try:
                file = opener(path.name, hints)
            except (OSError, MPI.Exception) as error:
                raise RunError(f"cannot write {path}: {error}") from None
    return file


def pieces_in_step(team: Team, tile: Box) -> list[Box]:
    """Collective: the parts in which a tile is written, filled up with empty ones so that all ranks have as many."""
    parts = list(tile.bands(PIECE_CELLS))
    return parts + [EMPTY] * (max(team.gather(len(parts))) - len(parts))


def write_tiles(
    team: Team, path: Path, offsets: Sequence[int], grid: Box, tile: Box, layers: Sequence[Callable[[Box], Array]]
) -> str | None:
    """Write each layer as an array of the whole grid, from its offset in the file. Returns this rank's failure.

    A rank that fails carries on, because the others wait for it in each collective call.
    """
    parts, failure = pieces_in_step(team, tile), None
    file = open_together(team, path, lambda name, hints: MPI.File.Open(team.comm, name, MPI.MODE_WRONLY, hints))

    def attempt(action: Callable[..., Any], *arguments: Any) -> None:
        nonlocal failure
        try:
            action(*arguments)
        except MPI.Exception as error:
            failure = str(error).splitlines()[-1]

    for layer, offset in zip(layers, offsets):
        for part in parts:
            view = MPI.DOUBLE.Create_subarray(grid.shape, part.shape if part.size else (1, 1), (part.y0, part.x0))
            attempt(file.Set_view, offset, MPI.DOUBLE, view.Commit())
            attempt(file.Write_all, [np.ascontiguousarray(layer(part), "<f8"), MPI.DOUBLE])
            view.Free()
    attempt(file.Sync)
    attempt(file.Close)
    return failure
