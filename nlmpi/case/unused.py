"""Overrides that are valid but have no effect, most often because of a misspelt name."""

import contextlib
import difflib
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from nlmpi.case.grid import SIDES
from nlmpi.case.overrides import key_parts, leaves
from nlmpi.case.read import SECTIONS
from nlmpi.case.spec import Case
from nlmpi.errors import CaseError, suggest
from nlmpi.formula.parser import mentioned_names

# These sections define names, which count only where a formula mentions them.
DEFINITIONS = "parameters", "field", "nonlocal"


def unused_overrides(
    case: Case,
    given: dict[str, Any],
    settings: Mapping[str, Any],
    formulas: Iterable[str],
    has_effect: Callable[[str, Any], bool],
) -> list[str]:
    """A warning for each. `given` has the tables before a model was expanded, and `formulas` any from elsewhere.

    `has_effect(key, value)` says whether that value, in a model's section, would give another general case.
    """
    used = names_in_use([given, case.resolved], formulas) if settings else set()
    replaced = [key for key in settings if not _is_present(given, key_parts(key))]
    causes = dict.fromkeys(replaced, "a later override replaces it")
    for key, value in leaves({key: value for key, value in settings.items() if key not in replaced}):
        section, *rest = parts = key_parts(key)
        cause = None
        if section in DEFINITIONS and rest and rest[0] not in used:
            key, cause = f"{section}.{rest[0]}", f"no formula uses {rest[0]!r}{_nearest(rest[0], used, given)}"
        elif section in SECTIONS.split():
            cause = _why_ignored(case, ".".join(parts))
        elif type(value) in (int, float) and parts[-1] != "frame" and not has_effect(key, 1.01 * value + 0.01):
            cause = "the model does not need it here, or a more specific key takes its place"
        if cause:
            causes[key] = cause
    return [f"the override {key} has no effect: {cause}" for key, cause in causes.items()]


def names_in_use(cases: list[dict[str, Any]], formulas: Iterable[str] = ()) -> set[str]:
    """The names that these tables mention outside their definitions, and those in the definitions of those."""
    waiting: list[Any] = [*formulas]
    passed_over = *DEFINITIONS, "title", "notes", "units"
    waiting += [tables[key] for tables in cases for key in tables if key not in passed_over]
    used: set[str] = set()
    while waiting:
        for name in set(_mentions(waiting.pop())) - used:
            used.add(name)
            waiting += [tables.get(section, {}).get(name) for tables in cases for section in DEFINITIONS]
    return used


def _mentions(value: Any) -> Iterator[str]:
    if isinstance(value, dict | list):
        for entry in value.values() if isinstance(value, dict) else value:
            yield from _mentions(entry)
    elif isinstance(value, str):
        # Text that is too long for a formula is WKT.
        with contextlib.suppress(CaseError):
            for name in mentioned_names(value):
                yield from (name, name.removesuffix("_x"), name.removesuffix("_y"))


def _is_present(holder: Any, parts: list[str]) -> bool:
    for part in parts:
        try:
            holder = holder[int(part) if isinstance(holder, list) else part]
        except (LookupError, TypeError, ValueError):
            return False
    return True


def _nearest(name: str, used: set[str], given: dict[str, Any]) -> str:
    """A clause with the nearest name that is in use, or else the nearest key."""
    defined = {label: f"{section}.{label}" for section in DEFINITIONS for label in given.get(section, {})}
    in_use = {label: key for label, key in defined.items() if label in used}
    others = leaves({section: table for section, table in given.items() if section not in DEFINITIONS})
    deepest_first = sorted((key for key, _ in others), key=lambda key: -key.count("."))
    keys = {key.rpartition(".")[2]: key for key in deepest_first} | in_use
    by_lower_case = {label.lower(): key for label, key in keys.items()}
    if close := difflib.get_close_matches(name.lower(), by_lower_case, n=1):
        return f"; did you mean {by_lower_case[close[0]]}?"
    return f"; {suggest(name, in_use)}" if in_use else ""


def _why_ignored(case: Case, key: str) -> str | None:
    """Why the rest of the case makes this general key idle, if it does."""
    if key == "scheme.viscosity" and not case.scheme.numerical_flux.viscous:
        return f"the {case.scheme.flux} flux has no viscosity"
    if key in ("scheme.theta", "scheme.limiter") and case.scheme.order == 1:
        return "order 1 has no limiter"
    sides = SIDES[: 2 * case.grid.dimensions]
    if key.startswith("boundary.all") and all(side in case.resolved["boundary"] for side in sides):
        return f"each side has its own key, such as boundary.{sides[0]}"
    return None
