"""The case.toml that a run saves, and what it means to a later release or in another place."""

import os
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import tomli_w

from nlmpi.case.table import Table
from nlmpi.readers.inputs import Inputs, digest_of

RESOLVED_HEADER = "# Written by nlmpi: the case with every override and default filled in.\n"
# A saved case lacks every key that was added after it was saved. This is what it meant by each. Whoever adds a key
# with a default adds a row here. `*` stands for every table or list entry there, as in "density.*.transport.*.KEY".
MEANT_IF_ABSENT: dict[str, Any] = {"solver.ranks": "all"}
DIGESTS = "sha256"


def fill_in_later_keys(tables: dict[str, Any]) -> None:
    """Add each key of MEANT_IF_ABSENT that the tables lack."""
    for key, value in MEANT_IF_ABSENT.items():
        _fill_in(tables, key.split("."), value)


def _fill_in(holder: Any, path: list[str], value: Any) -> None:
    first, *rest = path
    if first == "*" and isinstance(holder, dict | list):
        for child in holder.values() if isinstance(holder, dict) else holder:
            _fill_in(child, rest, value)
    elif isinstance(holder, dict):
        if not rest:
            holder.setdefault(first, value)
        elif first in holder or "*" not in rest:
            _fill_in(holder.setdefault(first, {}), rest, value)


def digests_text(digests: Mapping[Path, str]) -> str:
    """The last table of a saved case: the digest of each input file, by its path."""
    return "\n" + tomli_w.dumps({DIGESTS: {str(path): digest for path, digest in digests.items()}}) if digests else ""


def take_digests(tables: dict[str, Any]) -> dict[Path, str]:
    """Remove that table, which describes a past run and is no part of the case."""
    table = Table(tables.pop(DIGESTS, {}), DIGESTS, None, {}, Path())
    return {Path(path): table.text(path) for path in table.raw}


def file_tables(value: Any, key: str = "") -> Iterator[tuple[str, dict[str, Any]]]:
    """Each table of a resolved case that names an input file, with the dotted key of that name."""
    if isinstance(value, list):
        for index, entry in enumerate(value):
            yield from file_tables(entry, f"{key}[{index}]")
    elif isinstance(value, dict):
        if isinstance(value.get("file"), str) and os.path.isabs(value["file"]):
            yield f"{key}.file", value
        for name, entry in value.items():
            yield from file_tables(entry, f"{key}.{name}" if key else name)


def find_moved_files(tables: dict[str, Any], digests: Mapping[Path, str], folder: Path, inputs: Inputs) -> None:
    """Point a case that was saved in `folder` to where its input files are now, if the project has moved."""
    for key, table in file_tables(tables):
        saved = Path(table["file"])
        places = _places(saved, folder)
        if not places or places == [saved]:
            continue
        for place in places if saved in digests else ():
            digest = inputs.once((DIGESTS, place), partial(digest_of, place))
            if digest == digests[saved]:
                table["file"], inputs.digests[place] = str(place), digest
                break
        else:
            if places[0] != saved:
                table["file"] = str(places[0])
                inputs.warnings.append(f"{key}: {saved} is gone, so {places[0]} is read instead")


def _places(saved: Path, folder: Path) -> list[Path]:
    """The files that may be the saved one, likeliest first: those near the run whose paths end as its path did."""
    near = [folder, *folder.parents[:3], Path.cwd()]
    endings = [Path(*saved.parts[start:]) for start in range(1, len(saved.parts))]
    moved = (base / ending for ending in endings for base in near)
    # The snapshots of every run have the same names, and a run never starts from its own.
    found = [path.resolve() for path in moved if os.path.isfile(path) and path.parent != folder / "snapshots"]
    return list(dict.fromkeys([saved] * os.path.isfile(saved) + found))
