"""`--set KEY=VALUE`: changes to a case before it is validated."""

import os
import re
from collections.abc import Mapping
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


def parse_setting(setting: str) -> tuple[str, Any]:
    key, equals, text = setting.partition("=")
    if not equals or not key.strip():
        raise CaseError(f"--set {quote(setting)}: expected KEY=VALUE, such as grid.spacing=0.01")
    try:
        document = parse_toml(f"value = {text}", "--set")
    except CaseError:
        document = {}
    return key.strip(), document["value"] if len(document) == 1 else text.strip()


def override(raw: dict[str, Any], settings: Mapping[str, Any]) -> None:
    for key, value in settings.items():
        *parents, last = path = [part.strip("\"' ") for part in re.sub(r"\[(\d+)\]", r".\1", key).split(".")]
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
        holder[_slot(holder, last, key)] = _with_full_paths(last, value)


def _with_full_paths(key: str, value: Any) -> Any:
    """A path in an override starts from the current folder, not from the case file's."""
    if isinstance(value, dict):
        return {inner: _with_full_paths(inner, entry) for inner, entry in value.items()}
    if isinstance(value, list):
        return [_with_full_paths("", entry) for entry in value]
    is_path = key in ("file", "positions", "points") and isinstance(value, str) and not value.startswith("~")
    return os.path.join(os.getcwd(), value) if is_path else value


def _slot(holder: Any, part: str, key: str) -> Any:
    if isinstance(holder, dict):
        return part
    if len(part) > 9 or int(part) >= len(holder):
        raise CaseError(f"{key}: the list has {len(holder)} entries, counted from 0")
    return int(part)
