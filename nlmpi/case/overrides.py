"""`--set KEY=VALUE`: changes to a case before it is validated."""

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from nlmpi.case.text import parse_toml
from nlmpi.errors import CaseError, quote

# Setting one key of a pair removes the other.
RIVALS = {
    "grid": ("spacing", "cells"),
    "time": ("dt", "cfl"),
    "nonlocal": ("radius", "support"),
    "density": ("transport", "flux"),
}
PATH_KEYS = "file", "positions", "points"
# The sections that may change when a run is resumed.
FREE_SECTIONS = "time", "output", "solver"


def parse_setting(setting: str) -> tuple[str, Any]:
    """The key and the value of KEY=VALUE. The value is read as TOML, or else as text."""
    key, equals, text = setting.partition("=")
    if not equals or not key.strip():
        raise CaseError(f"--set {quote(setting)}: expected KEY=VALUE, such as grid.spacing=0.01")
    try:
        document = parse_toml(f"value = {text}", "--set")
    except CaseError:
        document = {}
    return key.strip(), document["value"] if len(document) == 1 else text.strip()


def key_parts(key: str) -> list[str]:
    """density.u.transport[0] gives density, u, transport and 0."""
    return [part.strip("\"' ") for part in re.sub(r"\[(\d+)\]", r".\1", key).split(".")]


def leaves(tables: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """The dotted key and the value of everything in these tables that is not itself a table."""
    for key, value in tables.items():
        if isinstance(value, dict):
            yield from ((f"{key}.{inner}", leaf) for inner, leaf in leaves(value))
        else:
            yield key, value


def override(raw: dict[str, Any], settings: Mapping[str, Any]) -> None:
    """Set each dotted key in `raw`, in order, making any tables on the way."""
    for key, value in settings.items():
        *parents, last = path = key_parts(key)
        holder: Any = raw
        for depth, part in enumerate(parents):
            slot = _slot(holder, part, key)
            child = holder.get(slot) if isinstance(holder, dict) else holder[slot]
            if not isinstance(child, dict) and not (isinstance(child, list) and path[depth + 1].isdecimal()):
                if isinstance(child, list):
                    raise CaseError(f"{key}: {part} is a list; give a position, as in {part}[0]")
                holder[slot] = {}
            holder = holder[slot]
        if isinstance(holder, dict) and last in RIVALS.get(path[0], ()):
            for rival in set(RIVALS[path[0]]) - {last}:
                holder.pop(rival, None)
        holder[_slot(holder, last, key)] = (
            value if path[0] == "parameters" else with_full_paths(last, value, Path.cwd())
        )


def may_name_files(value: Any) -> bool:
    """Whether these tables or overrides have a key that can hold a path."""
    if isinstance(value, dict):
        return any(key_parts(key)[-1] in PATH_KEYS or may_name_files(entry) for key, entry in value.items())
    return isinstance(value, list) and any(map(may_name_files, value))


def with_full_paths(key: str, value: Any, folder: Path) -> Any:
    """Paths start from `folder`. For an override that is the current one, not the case file's."""
    if isinstance(value, dict):
        return {inner: with_full_paths(inner, entry, folder) for inner, entry in value.items()}
    if isinstance(value, list):
        return [with_full_paths("", entry, folder) for entry in value]
    is_path = key in PATH_KEYS and isinstance(value, str) and not value.startswith("~")
    return os.path.join(folder, value) if is_path else value


def _slot(holder: Any, part: str, key: str) -> Any:
    """The key in a table, or the index in a list, that a part of a dotted key stands for."""
    if isinstance(holder, dict):
        return part
    if len(part) > 9 or int(part) >= len(holder):
        raise CaseError(f"{key}: the list has {len(holder)} entries, counted from 0")
    return int(part)
