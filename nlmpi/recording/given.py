"""Arrays and functions of a case become files in the run's folder, so that the folder alone can repeat the run."""

import contextlib
import copy
import functools
from dataclasses import replace
from pathlib import Path

import numpy as np

from nlmpi.box import Patch, even_cuts
from nlmpi.case.given import given_values
from nlmpi.case.grid import Grid
from nlmpi.case.spec import Case, GivenField
from nlmpi.case.table import blame
from nlmpi.errors import RunError
from nlmpi.loading import CaseSource, build_case
from nlmpi.output.atomic import discard, partial_name, publish, writing
from nlmpi.output.checksums import checksum, part_of_checksum
from nlmpi.output.folder import Folder
from nlmpi.output.writing import read_back
from nlmpi.parallel.files import write_tiles
from nlmpi.parallel.team import Team


def with_given_in_files(team: Team, case: Case, folder: Folder, written: list[Path]) -> Case:
    """Collective: save given arrays in files named by their content. New ones are added to `written`."""
    given = [field for field in case.fields.values() if isinstance(field, GivenField)]
    if not given:
        return case
    tables = copy.deepcopy(case.resolved)
    for field in given:
        *parents, last = field.key.split(".")
        holder = functools.reduce(dict.__getitem__, parents, tables)
        holder[last] = {"file": str(_save(team, case.grid, field, folder, written))}
    with team.together():
        saved = build_case(CaseSource(tables, case.name, folder.path), {})
    return replace(saved, warnings=case.warnings, free_settings=case.free_settings, solver=case.solver)


def _save(team: Team, grid: Grid, field: GivenField, folder: Folder, written: list[Path]) -> Path:
    axis = grid.dimensions - 1
    mine = grid.box.with_span(axis, *even_cuts(0, grid.cells[axis], team.size)[team.rank : team.rank + 2])
    with team.together(), blame(field.key):
        values = Patch(given_values(field.data, grid, mine) if mine.size else np.zeros(mine.shape), mine)
    expected = checksum(team.gather(part_of_checksum(grid, mine, [values.__getitem__])))
    path = folder.given(field.key, expected)
    if team.share(path.is_file):
        return path
    written.append(path)

    def create() -> int:
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            return int(np.lib.format.open_memmap(partial_name(path), "w+", "<f8", grid.shape).offset)

    try:
        offset = team.share(create)
        failures = team.gather(write_tiles(team, partial_name(path), [offset], grid.box, mine, [values.__getitem__]))
        if any(failures) or read_back(team, partial_name(path), grid, [offset]) != expected:
            raise RunError(f"cannot write {path}; is a disk or a quota full?")
        with team.together(), writing(path):
            publish(partial_name(path), path) if team.is_root else None
    finally:
        if team.is_root:
            discard(partial_name(path))
    return path


def take_back(written: list[Path]) -> None:
    """Remove the files after a refusal, and their folders if those hold nothing else."""
    for path in written:
        discard(path)
        with contextlib.suppress(OSError):
            path.parent.rmdir()
            path.parents[1].rmdir()
