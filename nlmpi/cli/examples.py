"""`nlmpi cases` and `nlmpi init`."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from nlmpi.case.text import parse_toml
from nlmpi.errors import CaseError, quote, suggest
from nlmpi.loading import bundled_cases
from nlmpi.parallel.team import Team
from nlmpi.report.console import table
from nlmpi.report.streams import say


def cases(team: Team, arguments: argparse.Namespace) -> int:
    """List the bundled cases."""
    if team.is_root:
        texts = {name: path.read_text(encoding="utf-8") for name, path in bundled_cases().items()}
        say(table([[name, parse_toml(text, name)["title"]] for name, text in texts.items()]))
    return 0


def init(team: Team, arguments: argparse.Namespace) -> int:
    """Copy a bundled case to a new file, and any plan that it reads to the same folder."""
    name, bundled = arguments.name.lower().replace("-", "_"), bundled_cases()
    if name not in bundled:
        raise CaseError(f"there is no bundled case {quote(arguments.name)}; {suggest(name, bundled)}")
    team.share(lambda: _copy(bundled[name], arguments.output or Path(f"{name}.toml")))
    return 0


def _copy(source: Path, target: Path) -> None:
    names = sorted(set(_files_named(parse_toml(source.read_text(encoding="utf-8"), source.stem))))
    copies = {target: source.read_bytes()}
    try:
        for name in names:
            content, copy = (source.parent / name).read_bytes(), target.parent / name
            if copy == target:
                raise CaseError(f"{target} is the name of the case's plan; choose another name with -o")
            # An earlier copy of the case may have brought the same plan.
            if not copy.exists():
                copies[copy] = content
            elif not target.exists() and copy.read_bytes() != content:
                raise CaseError(f"{copy} already exists, and is not this case's plan; choose another folder with -o")
        for copy, content in copies.items():
            with copy.open("xb") as file:
                file.write(content)
    except FileExistsError as error:
        raise CaseError(f"{error.filename} already exists; choose another name with -o") from None
    except OSError as error:
        raise CaseError(f"cannot write {error.filename or target}: {error.strerror}") from None
    say(
        f"wrote {' and '.join(map(str, copies))}; edit {'it' if len(copies) == 1 else 'them'}, then run: nlmpi {target}"
    )


def _files_named(value: Any) -> Iterator[str]:
    """The text under each key `file`, at any depth."""
    if isinstance(value, dict):
        if isinstance(value.get("file"), str):
            yield value["file"]
        value = list(value.values())
    for part in value if isinstance(value, list) else ():
        yield from _files_named(part)
