"""How a case differs from the one that a run saved. Files count by their content, and formulas by their meaning."""

import copy
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from nlmpi.case.overrides import FREE_SECTIONS, leaves
from nlmpi.case.parameters import build_scope
from nlmpi.case.read_flux import parse_flux
from nlmpi.case.saved import file_tables, fill_in_later_keys, take_digests
from nlmpi.case.spec import Case
from nlmpi.case.table import Table, to_formula
from nlmpi.case.text import parse_toml
from nlmpi.case.unused import names_in_use
from nlmpi.errors import CaseError, quote
from nlmpi.formula.expr import Expr, by_value, node
from nlmpi.readers.inputs import digest_of

LABELS = "title", "notes", "units", "mark", "rating"
Difference = tuple[str, Any, Any]


class Changes:
    """`before` has the tables of the saved text, and `now` those of the case."""

    def __init__(self, saved_text: str, case: Case) -> None:
        self.case = case
        self.before = parse_toml(saved_text, "the saved case")
        self.now = copy.deepcopy(case.resolved)
        self.digests = take_digests(self.before)
        for tables in self.before, self.now:
            fill_in_later_keys(tables)
        self.scope = build_scope(Table(self.before, "", None, {}, Path()), case.grid.dimensions, case.grid.spacing)

    def changed_file(self) -> str | None:
        """A sentence on the first input file whose content is not what the saved run read."""
        for key, before, now in self._file_pairs():
            # The first release saved no digests. Then only a file that is still in its old place can be compared.
            digest = self.digests.get(before) or (digest_of(before) if before != now and before.is_file() else None)
            if digest not in (None, self.case.inputs[now]) or (digest is None and before.name != now.name):
                was = "has changed since the run was saved" if before == now else f"is not what {before} was"
                return f"{key}: {now} {was}"
        # A model may use a file without passing its name on to the general case.
        for path, digest in self.case.inputs.items():
            if digest not in self.digests.values() and any(saved.name == path.name for saved in self.digests):
                return f"{path} has changed since the run was saved"
        return None

    def _file_pairs(self) -> Iterator[tuple[str, Path, Path]]:
        saved = dict(file_tables(self.before))
        for key, table in file_tables(self.now):
            if key in saved:
                yield key, Path(saved[key]["file"]), Path(table["file"])

    def changed_key(self) -> str | None:
        """A sentence on the first key, outside the free sections, that means something else now."""
        # The grid comes first, since a change of dx shows in many formulas. Parameters count through their uses.
        ignored = *FREE_SECTIONS, *LABELS, "parameters"
        sections = [section for section in {"grid": {}} | self.before | self.now if section not in ignored]
        found = (self._differences(self.before.get(key, {}), self.now.get(key, {}), key) for key in sections)
        if first := next((difference for differences in found for difference in differences), None):
            key, before, now = self._changed_parameter() or first
            return f"{key}: was {_shown(before)} in the saved run, and is now {_shown(now)}"
        return None

    def _changed_parameter(self) -> Difference | None:
        """The likely cause of a difference elsewhere. A parameter that only the free sections use is none."""
        before, now = (tables.get("parameters", {}) for tables in (self.before, self.now))
        free = {key: table for key, table in self.now.items() if key in (*FREE_SECTIONS, "parameters")}
        rest = {key: table for key, table in self.now.items() if key not in FREE_SECTIONS}
        harmless = names_in_use([free]) - names_in_use([rest])
        for name, value in now.items():
            if before.get(name, value) != value and name not in harmless and not self._same(before[name], value):
                return f"parameters.{name}", before[name], value
        return None

    def _differences(self, before: Any, now: Any, key: str) -> Iterator[Difference]:
        if isinstance(before, dict) and isinstance(now, dict):
            # The order of densities, gauges and variables is the order of layers and columns.
            if key in ("density", "gauge", "variable") and before.keys() == now.keys() and list(before) != list(now):
                yield key, list(before), list(now)
            both_name_files = all(f"{key}.file" in dict(file_tables(table, key)) for table in (before, now))
            for part in before | now:
                if not (part == "file" and both_name_files):
                    yield from self._differences(before.get(part), now.get(part), f"{key}.{part}")
        elif isinstance(before, list) and isinstance(now, list) and len(before) == len(now):
            for index, (old, new) in enumerate(zip(before, now)):
                for difference in self._differences(old, new, f"{key}[{index}]"):
                    yield difference if isinstance(old, dict) else (key, before, now)
        elif key == "scheme.flux.formula":
            if by_value(parse_flux(before, self.scope)) is not by_value(parse_flux(now, self.case.scope)):
                yield key, before, now
        elif not (before == now if key.endswith(".dataset") else self._same(before, now)):
            yield key, before, now

    def _same(self, before: Any, now: Any) -> bool:
        """Whether two values are the same: as formulas with their own parameters filled in, or else as written."""
        old, new = _meaning(before, self.scope), _meaning(now, self.case.scope)
        return bool(before == now) if old is None or new is None else old is new

    def free_settings(self) -> list[str]:
        """KEY=VALUE for what the user asks of time, output and solver, to be applied to the saved case."""
        saved, settings = dict(leaves(self.before)), []
        for key, (value, is_override) in self.case.free_settings.items():
            meaning = _meaning(value, self.case.scope)
            if is_override or saved.get(key) != value:
                # A formula whose parameter the saved case lacks is given as its number.
                written = meaning.value if meaning is not None and _meaning(value, self.scope) is None else value
                settings.append(f"{key}={json.dumps(written, ensure_ascii=False)}")
        return settings


def _meaning(value: Any, scope: dict[str, Expr]) -> Expr | None:
    """The value as a formula, or None if it is not one."""
    try:
        return by_value(to_formula(value, scope, {"integral": _measured, "at": _measured}))
    except CaseError:
        return None


def _measured(*arguments: Expr) -> Expr:
    """A call of `integral` or `at`, which need only be told from other calls here."""
    return node("measured", arguments)


def _shown(value: Any) -> str:
    return "not set" if value is None else quote(value)
