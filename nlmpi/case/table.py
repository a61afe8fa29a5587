"""Typed access to one TOML table. Every refusal names its key, and every default is written back."""

import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

from nlmpi import limits
from nlmpi.errors import CaseError, quote, suggest
from nlmpi.formula.expr import Expr, number, walk
from nlmpi.formula.parser import NO_FUNCTIONS, Functions, parse
from nlmpi.formula.variables import variables_in
from nlmpi.readers.inputs import current_inputs

REQUIRED: Any = object()
# What XML cannot hold, and a terminal would obey.
CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


@contextmanager
def blame(key: str) -> Iterator[None]:
    """Put the key in front of any refusal."""
    try:
        yield
    except CaseError as error:
        raise CaseError(f"{key}: {error}") from None


def to_formula(value: Any, scope: Mapping[str, Expr], functions: Functions = NO_FUNCTIONS) -> Expr:
    """A TOML number or string as a formula, with parameters filled in from `scope`."""
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise CaseError(f"expected a number or a formula in quotes, not {quote(value)}")
    if isinstance(value, int) and value.bit_length() > 1023:
        raise CaseError("the number is past the limit of 1.8e308")
    return parse(value, scope, functions) if isinstance(value, str) else number(value)


def checked_formula(
    value: Any, scope: Mapping[str, Expr], allowed: Collection[str] = (), functions: Functions = NO_FUNCTIONS
) -> Expr:
    """Like `to_formula`, but it must be finite and use no variables but the `allowed` ones."""
    formula = to_formula(value, scope, functions)
    if stray := sorted(formula.names.difference(allowed)):
        may = f"it may use {', '.join(allowed)}" if allowed else "it must be a constant"
        culprit = min(variables_in(formula), default="t") if stray[0] == "t" else stray[0]
        raise CaseError(f"{quote(value)} depends on {culprit}, but {may}")
    always_used = walk(formula, stop=lambda part: part.op == "where")
    if any(part.is_number and not math.isfinite(part.value) for part in always_used):
        raise CaseError(f"{quote(value)} is not finite")
    return formula


class Table:
    """The dictionary `raw` at the dotted key `path`. Its formulas use `scope`, and its paths start from `folder`."""

    def __init__(self, raw: Any, path: str, keys: str | None, scope: Mapping[str, Expr], folder: Path) -> None:
        """`keys` lists the keys allowed, separated by spaces; None allows any."""
        self.raw = raw
        self.path = path
        self.scope = scope
        self.folder = folder
        if not isinstance(raw, dict):
            raise CaseError(f"{path}: expected a table, not {quote(raw)}")
        for key in raw:
            if keys is not None and key not in keys.split():
                self.refuse(key, f"unknown key; {suggest(key, keys.split())}")

    def __contains__(self, key: str) -> bool:
        return key in self.raw

    def key(self, key: str) -> str:
        """The full dotted key, for a message."""
        shown = key if key.isprintable() and len(key) < 60 else quote(key)
        return f"{self.path}.{shown}" if self.path else shown

    def refuse(self, key: str, cause: str) -> NoReturn:
        raise CaseError(f"{self.key(key)}: {cause}")

    def get(self, key: str, default: Any = REQUIRED) -> Any:
        """The value as it is written. A missing key is set to the default, or refused if there is none."""
        if key not in self.raw and default is REQUIRED:
            self.refuse(key, "this key is required")
        return self.raw.setdefault(key, default)

    def one_of(self, *keys: str, required: bool = True) -> str | None:
        """Which of these keys, that exclude each other, is given."""
        given = [key for key in keys if key in self.raw]
        if len(given) > 1:
            self.refuse(given[1], f"cannot be given together with {self.key(given[0])}")
        if required and not given:
            raise CaseError(f"{self.path}: one of {', '.join(keys)} is required")
        return given[0] if given else None

    def child(self, raw: Any, key: str, keys: str | None) -> "Table":
        """A table for `raw`, which messages will place under this key."""
        return Table(raw, self.key(key), keys, self.scope, self.folder)

    def table(self, key: str, keys: str | None) -> "Table":
        return self.child(self.get(key, {}), key, keys)

    def named_tables(self, key: str, keys: str | None) -> dict[str, "Table"]:
        """The tables [key.NAME], by name."""
        parent = self.child(self.raw.get(key, {}), key, None)
        most = limits.MODELLED_TABLES if self.key(key) in ("field", "gauge", "mark", "storey") else limits.NAMED_TABLES
        most = limits.LINKS if self.key(key) == "link" else most
        if len(parent.raw) > most:
            self.refuse(key, f"has more than the limit of {most} entries")
        return {name: parent.table(name, keys) for name in parent.raw}

    def listed_tables(self, key: str, keys: str) -> list["Table"]:
        """The tables in a list; a single one counts as a list of one."""
        entries = self.raw.get(key, [])
        entries = entries if isinstance(entries, list) else [entries]
        if len(entries) > limits.NAMED_TABLES:
            self.refuse(key, f"has more than the limit of {limits.NAMED_TABLES} entries")
        return [self.child(entry, f"{key}[{index}]", keys) for index, entry in enumerate(entries)]

    def formula(
        self, key: str, allowed: Collection[str] = (), default: Any = REQUIRED, functions: Functions = NO_FUNCTIONS
    ) -> Expr:
        """`allowed` holds the variables that it may use, and `functions` those that no other key may call."""
        value = self.get(key, default)
        with blame(self.key(key)):
            return checked_formula(value, self.scope, allowed, functions)

    def formulas(self, key: str, count: int, allowed: Collection[str] = ()) -> tuple[Expr, ...]:
        value = self.get(key)
        entries = value if isinstance(value, list) else [value]
        if len(entries) != count:
            self.refuse(key, f"expected a list of {count}, not {quote(value)}")
        with blame(self.key(key)):
            return tuple(checked_formula(entry, self.scope, allowed) for entry in entries)

    def numbers(self, key: str, count: int) -> tuple[float, ...]:
        return tuple(formula.value for formula in self.formulas(key, count))

    def number(self, key: str, default: Any = REQUIRED, low: float = -math.inf, high: float = math.inf) -> float:
        value = float(self.formula(key, default=default).value)
        if not low <= value <= high:
            bounds = f"at least {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
            self.refuse(key, f"must be {bounds}, not {value:g}")
        return value

    def positive(self, key: str, default: Any = REQUIRED, high: float = math.inf) -> float:
        value = self.number(key, default)
        if not 0 < value <= high:
            self.refuse(
                key, "must be above 0" + (f" and at most {high:g}" if high < math.inf else "") + f", not {value:g}"
            )
        return value

    def counts(self, key: str, count: int, high: int) -> tuple[int, ...]:
        """A list of `count` whole numbers from 1 to `high`."""
        values = self.numbers(key, count)
        if any(value < 1 or abs(value - round(value)) > 1e-9 for value in values):
            self.refuse(key, f"expected whole numbers from 1 up, not {quote(self.raw[key])}")
        if max(values) > high:
            self.refuse(key, f"{max(values):g} is past the limit of {high}")
        return tuple(map(round, values))

    def count(self, key: str, default: int, high: int) -> int:
        """A whole number from 1 to `high`."""
        self.get(key, default)
        return self.counts(key, 1, high)[0]

    def interval(self, key: str) -> tuple[float, float]:
        low, high = self.numbers(key, 2)
        if not low < high:
            self.refuse(key, f"expected [low, high] with low < high, not [{low:g}, {high:g}]")
        return low, high

    def text(self, key: str, default: Any = REQUIRED) -> str:
        value = self.get(key, default)
        if not isinstance(value, str):
            self.refuse(key, f"expected text in quotes, not {quote(value)}")
        if CONTROL.search(value):
            self.refuse(
                key, "holds a control character" + ("; write a Windows path in 'single quotes'" * (key == "file"))
            )
        return value

    def paragraph(self, key: str) -> str:
        """Text that may be written over several lines, which are joined."""
        if isinstance(value := self.get(key), str):
            self.raw[key] = " ".join(value.split())
        return self.text(key)

    def choice(self, key: str, options: Iterable[Any], default: Any = REQUIRED) -> Any:
        """One of the options, in any letter case."""
        given = self.get(key, default)
        by_spelling = {str(option).lower(): option for option in options}
        spelling = str(given).strip().lower().replace("\u2013", "-").replace("_", "-").replace(" ", "-")
        if spelling not in by_spelling:
            self.refuse(key, f"unknown choice {quote(given)}; {suggest(spelling, by_spelling)}")
        self.raw[key] = by_spelling[spelling]
        return self.raw[key]

    def choices(self, key: str, names: Collection[str]) -> tuple[str, ...]:
        """One of the names or a list of them, spelt exactly. If the key is missing, all of them."""
        given = self.raw.get(key, list(names))
        chosen = given if isinstance(given, list) else [given]
        for one in chosen or [""]:
            if not isinstance(one, str) or one not in names:
                self.refuse(key, f"there is no {quote(one)}; {suggest(str(one), names)}")
        return tuple(name for name in names if name in chosen)

    def flag(self, key: str, default: bool) -> bool:
        return bool(self.choice(key, (False, True), default))

    def file(self, key: str) -> Path:
        """A path from the case file's folder. It is written back in full, so that the saved case finds it."""
        given = self.text(key)
        try:
            candidates = [
                (self.folder / Path(text).expanduser()).resolve() for text in (given, given.replace("\\", "/"))
            ]
            path = next((path for path in candidates if path.exists()), None)
        except (OSError, RuntimeError) as error:
            self.refuse(key, f"cannot read {quote(given)}: {error}")
        if path is None:
            self.refuse(key, f"there is no file {candidates[0]}")
        self.raw[key] = str(path)
        if not path.is_dir():
            current_inputs().digests.setdefault(path, None)
        return path
