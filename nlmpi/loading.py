"""From a file, a bundled name or a dictionary to a validated case."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from nlmpi import limits
from nlmpi.case.given import plain
from nlmpi.case.overrides import FREE_SECTIONS, key_parts, leaves, override
from nlmpi.case.read import read_case
from nlmpi.case.saved import RESOLVED_HEADER, fill_in_later_keys, find_moved_files, take_digests
from nlmpi.case.spec import Case
from nlmpi.case.text import nesting, parse_toml
from nlmpi.case.unused import unused_overrides
from nlmpi.errors import CaseError, quote, suggest
from nlmpi.models.expand import expand
from nlmpi.readers.inputs import Inputs
from nlmpi.readers.text import read_text

BUNDLED = Path(__file__).parent / "cases"


@dataclass
class CaseSource:
    """A case before overrides and validation. Its paths start from `folder`."""

    tables: Mapping[str, Any]
    name: str
    folder: Path
    inputs: Inputs = field(default_factory=Inputs)
    # The file that it was read from, if any.
    path: Path | None = None


def bundled_cases() -> dict[str, Path]:
    return {path.stem: path for path in sorted(BUNDLED.glob("*.toml"))}


def find_case(source: str | os.PathLike[str]) -> Path:
    """A file of that name comes before a bundled case. A run's folder stands for its case.toml."""
    text, bundled = os.fspath(source), bundled_cases()
    if not os.path.lexists(text) or os.path.isdir(text):
        if (name := text.lower().replace("-", "_")) in bundled:
            return bundled[name]
        if os.path.isfile(saved := os.path.join(text, "case.toml")):
            return Path(saved)
        nearby = [path.name for path in Path().glob("*.toml")]
        raise CaseError(
            f"{quote(text)} is neither a case file nor a bundled case; {suggest(text, [*nearby, *bundled])}"
        )
    return Path(text)


def read_source(given: str | os.PathLike[str]) -> CaseSource:
    """Read the tables of a case file, a bundled name or a run's folder."""
    path = find_case(given)
    source = parse_source(read_text(path, limits.CASE_BYTES), path)
    if path != Path(given) and path.parent == BUNDLED:
        copies = [name for name in (f"{os.fspath(given)}.toml", path.name) if os.path.isfile(name)]
        if copies and not path.samefile(copies[0]):
            source.inputs.warnings.append(
                f"this is the bundled case {path.stem}, not your file {copies[0]}; to use that, give its full name"
            )
    return source


def parse_source(text: str, path: Path) -> CaseSource:
    """Parse the text of the file at `path`. A case that a run saved keeps the meaning that it had then."""
    tables = parse_toml(text, str(path))
    source = CaseSource(tables, path.stem, path.absolute().parent, path=path.absolute())
    if text.startswith(RESOLVED_HEADER):
        fill_in_later_keys(tables)
        find_moved_files(tables, take_digests(tables), source.folder.resolve(), source.inputs)
    return source


def build_case(source: CaseSource, overrides: Mapping[str, Any], formulas: Iterable[str] = ()) -> Case:
    """Apply the overrides, expand any model, and validate. `formulas` are others that may use the parameters."""
    settings = plain(overrides, source.inputs)

    def without_notes(change: Mapping[str, Any]) -> dict[str, Any]:
        """The general case after one more change. A model's notes repeat what was set, even if that has no effect."""
        tables = expand(overridden(source, settings, change), source.folder)
        tables.pop("notes", None)
        return tables

    def has_effect(key: str, value: Any) -> bool:
        try:
            changed = without_notes({key: value})
        except CaseError:
            return True
        return changed != without_notes({})

    given = overridden(source, settings)
    overriding = {".".join(key_parts(key)) for key, _ in leaves(settings)}
    free = leaves({section: given[section] for section in FREE_SECTIONS if section in given})
    free_settings = {key: (value, key in overriding) for key, value in free}
    with source.inputs.in_use():
        # Reading fills in defaults, and `expand` removes the model's section from the table that it is given.
        case = read_case(expand(dict(given), source.folder), source.name, source.folder)
        # `has_effect` expands other cases, whose warnings are not this one's.
        of_inputs = list(source.inputs.warnings)
        unused = unused_overrides(case, given, settings, formulas, has_effect)
    warnings = dict.fromkeys([*of_inputs, *unused, *case.warnings])
    return replace(case, inputs=dict(source.inputs.digests), free_settings=free_settings, warnings=tuple(warnings))


def overridden(source: CaseSource, *settings: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of the source's tables with each set of overrides applied in turn."""
    raw: dict[str, Any] = plain(source.tables, source.inputs)
    take_digests(raw)
    for some in settings:
        override(raw, plain(some, source.inputs))
    if nesting(raw) > limits.TOML_NESTING:
        raise CaseError(f"the case is nested deeper than the limit of {limits.TOML_NESTING} levels")
    return raw
