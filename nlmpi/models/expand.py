"""Replacing a model's section by the general tables that it stands for."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from nlmpi.case.overrides import RIVALS
from nlmpi.case.read import SECTIONS
from nlmpi.case.shapes import shapes_in
from nlmpi.case.table import Table
from nlmpi.formula.expr import Expr
from nlmpi.models.conveyors.conveyor import conveyor_variables, expand_conveyor
from nlmpi.models.crowd import expand_crowd
from nlmpi.models.draft import Draft

MODELS: dict[str, Callable[[Draft], None]] = {"conveyor": expand_conveyor, "crowd": expand_crowd}
# For a model that adds variables which the user's formulas may use: their names, each with the key that it comes from.
PROMISES: dict[str, Callable[[Table], dict[str, str]]] = {"conveyor": conveyor_variables}


def expand(raw: dict[str, Any], folder: Path) -> dict[str, Any]:
    """General keys beside the model's section are kept, and win over what the model would set."""
    root = Table(raw, "", " ".join([SECTIONS, *MODELS]), {}, folder)
    model = root.one_of(*MODELS, required=False)
    if model is None:
        return raw
    draft = Draft(root, PROMISES[model](root) if model in PROMISES else {})
    MODELS[model](draft)
    del raw[model]
    merged = _merged(_printed(draft.tables), raw, ())
    return {section: merged[section] for section in SECTIONS.split() if merged.get(section, {}) != {}}


def _printed(value: Any) -> Any:
    """The tables with each formula as text, as a case file holds it."""
    if isinstance(value, dict):
        return {key: _printed(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_printed(entry) for entry in value]
    return str(value) if isinstance(value, Expr) else value


def _merged(generated: Any, given: Any, path: tuple[str, ...]) -> Any:
    """Given keys replace generated ones, and those that they rule out. Walls add up."""
    if path == ("geometry", "walls") and generated:
        return generated + shapes_in(given)
    if not (isinstance(generated, dict) and isinstance(given, dict)):
        return given
    rivals = set(RIVALS.get(path[0], ())) if path else set()
    kept = {key: value for key, value in generated.items() if key not in rivals or rivals.isdisjoint(given)}
    return kept | {key: _merged(kept.get(key), value, (*path, key)) for key, value in given.items()}
