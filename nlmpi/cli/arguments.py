"""The command line. Each command's module is imported only when it runs."""

import argparse
import contextlib
import importlib
import math
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from nlmpi.cli.signals import release_stop_signals
from nlmpi.errors import CaseError, quote, suggest
from nlmpi.version import __version__

# Name: the module that has it, and what it does.
COMMANDS = {
    "run": ("running", "run a case (the default)"),
    "check": ("running", "validate a case without running it"),
    "plan": ("planning", "show tiles, halos, method, memory and disk use without running"),
    "cases": ("examples", "list the bundled cases"),
    "init": ("examples", "write an editable copy of a bundled case"),
    "plot": ("plotting", "draw a run's results, or a case's layout and routes"),
    "report": ("plotting", "write a run or a study as one HTML file"),
    "sweep": ("sweeping", "run a case for a grid of values, and tabulate what is measured"),
    "optimize": ("searching", "search within bounds for the best values, or fit them to a measurement"),
    "converge": ("convergence", "run a case on finer and finer grids, and give errors, orders and error bars"),
    "compare": ("comparing", "give the distances between two runs or snapshots"),
    "doctor": ("diagnosis", "report and try out MPI, HDF5 and the cache"),
}
STUDIES = "sweep", "optimize"
SAVING_COMMANDS = "run", "converge", *STUDIES
SECONDS = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


class _CommandParser(argparse.ArgumentParser):
    """Raises CaseError where argparse would print and exit on every rank."""

    def error(self, message: str) -> NoReturn:
        raise CaseError(f"{message}; see `{self.prog} --help`")


def parse_arguments(words: Sequence[str]) -> argparse.Namespace:
    """The options, and `command()`, which imports and returns the command's function."""
    if list(words[:1]) == ["help"] and not os.path.isfile("help"):
        if words[1:] and words[1] not in COMMANDS:
            raise CaseError(f"there is no command {quote(words[1])}; {suggest(words[1], COMMANDS)}")
        words = [*words[1:2], "--help"]
    name = words[0] if words and words[0] in COMMANDS else None
    module, purpose = COMMANDS[name or "run"]
    parser = _CommandParser(
        prog=f"nlmpi {name}" if name else "nlmpi",
        description=purpose
        if name
        else "Solve nonlocal conservation laws: mpirun -n 64 python -m nlmpi [COMMAND] CASE",
        epilog=None if name else _overview(),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"nlmpi {__version__}")
    _add_arguments(parser, name or "run")
    arguments, unknown = parser.parse_known_args(words[1:] if name else words)
    if getattr(arguments, "set", None):
        unknown = _take_further_settings(arguments, unknown, words)
    if unknown:
        flags = re.findall(r"--[a-z-]+", parser.format_help())
        word, known = (unknown[0], flags) if unknown[0].startswith("-") or name else (words[0], list(COMMANDS))
        raise CaseError(f"unexpected {quote(word)}; {suggest(word.split('=')[0], known)}")
    if (name or "run") not in SAVING_COMMANDS:
        release_stop_signals()
    arguments.command = lambda: getattr(importlib.import_module(f"nlmpi.cli.{module}"), name or "run")
    return arguments


def _overview() -> str:
    listing = "\n".join(f"  {command:10}{text}" for command, (_, text) in COMMANDS.items())
    return f"commands:\n{listing}\n\nexit status: 0 finished, 1 failed, 2 refused, 75 stopped early"


def _take_further_settings(arguments: argparse.Namespace, unknown: list[str], words: Sequence[str]) -> list[str]:
    """Several settings may follow one --set, and the case may follow them. Returns the words still unknown."""
    loose = [word for word in (arguments.case, *unknown) if word]
    settings = [word for word in loose if "=" in word and not word.startswith("-") and not os.path.exists(word)]
    arguments.set = sorted(arguments.set + settings, key=lambda word: words.index(word) if word in words else 0)
    rest = [word for word in loose if word not in settings]
    arguments.case = rest.pop(0) if rest and not rest[0].startswith("-") else None
    return rest


def _add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    add: Any = parser.add_argument
    if command in ("run", "check", "plan", "converge", "plot", *STUDIES):
        what = "a run's folder, " * (command == "plot") + "a TOML file or a bundled case"
        add("case", nargs="?", metavar="CASE", help=f"{what} (default: ./case.toml, or else conveyor)")
        add("--set", action="append", default=[], metavar="KEY=VALUE", help="override a key of the case")
    if command in SAVING_COMMANDS:
        add("-o", "--output", type=Path, metavar="DIR", help="folder for the results (default: named after the case)")
        add("--resume", action="store_true", help="continue from the newest state saved in DIR, if there is one")
        add("--overwrite", action="store_true", help="replace the results in DIR")
        add(
            "--wall-time", type=seconds, metavar="TIME", help="save and stop before this long: 90, 30m, 12h, 1-00:00:00"
        )
    if command in STUDIES:
        _add_study_arguments(parser, command)
    if command == "report":
        add("folder", type=Path, metavar="DIR", help="the folder of a run, a sweep, a search or a convergence study")
    if command == "plan":
        add("--ranks", type=_count, metavar="N", help="number of ranks (default: as launched)")
        add("--ranks-per-node", type=_count, metavar="N", help="how they are spread (default: all on one node)")
    if command == "init":
        add("name", metavar="NAME", help="a bundled case")
        add("-o", "--output", type=Path, metavar="FILE", help="file to write (default: NAME.toml)")
    if command == "plot":
        add("-o", "--output", type=Path, metavar="FILE", help="picture of a case's layout (default: NAME-layout.png)")
    if command == "converge":
        _add_convergence_arguments(parser)
    if command in ("plot", "converge", *STUDIES):
        add("--format", choices=["png", "pdf", "svg"], type=str.lower, default="png", help="of pictures (default: png)")
    if command == "compare":
        add("runs", nargs=2, type=Path, metavar="RUN", help="a run's folder or a snapshot")
    if command == "doctor":
        add("-o", "--output", type=Path, default=Path(), metavar="DIR", help="where to try a parallel write")


def _add_convergence_arguments(parser: argparse.ArgumentParser) -> None:
    add: Any = parser.add_argument
    add("--levels", type=_count, metavar="N", help="number of grids (default: 4, or up to 12 for an accuracy)")
    add("--against", default="next", metavar="next|finest|RUN", help="what to compare each grid with (default: next)")
    add("--exact", action="append", metavar="[DENSITY=]FORMULA", help="compare with a formula of t, x and y")
    add("--measure", action="append", default=[], metavar="PATH", help="give this number of the summary an error bar")
    add("--accuracy", type=_share, metavar="SHARE", help="refine until each error bar is within this share")
    add("--vary", action="append", default=[], metavar="KEY=V1,V2,...", help="repeat the study for these values")


def _add_study_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    add: Any = parser.add_argument
    values = "V1,V2,..." if command == "sweep" else "LOW:HIGH"
    add("--vary", action="append", required=True, metavar=f"KEY={values}", help="a key of the case; may be repeated")
    add("--ranks-per-case", type=_count, metavar="N", help="default: 1, or more if there are fewer cases than ranks")
    if command == "sweep":
        add("--measure", action="append", required=True, metavar="PATH", help="a dotted path into the summary")
        return
    goal = parser.add_mutually_exclusive_group(required=True).add_argument
    goal("--minimize", metavar="PATH", help="a dotted path into the summary, such as evacuation_time")
    goal("--maximize", metavar="PATH")
    goal("--target", metavar="PATH=VALUE", help="bring it to this value")
    goal("--fit", metavar="GAUGE=FILE", help="bring a gauge close to a CSV file of times and values")
    add("--method", choices=["local", "evolution"], default="local", help="default: local")
    add("--trials", type=_count, metavar="N", help="at most so many runs (default: 60 a key, or 300 for evolution)")
    add("--tolerance", type=_share, default=1e-3, metavar="SHARE", help="of each key's bounds (default: 0.001)")


def _share(text: str) -> float:
    with contextlib.suppress(ValueError):
        if 1e-10 <= float(text) < 1:
            return float(text)
    raise argparse.ArgumentTypeError(f"expected a number from 1e-10 to below 1, not {quote(text)}")


def _count(text: str) -> int:
    if not text.isdecimal() or not 1 <= int(text[:10]) <= 1 << 20:
        raise argparse.ArgumentTypeError(f"expected a whole number from 1 to {1 << 20}, not {quote(text)}")
    return int(text)


def seconds(text: str) -> float:
    """A number of seconds, a number with a unit, or SLURM's [days-][hours:]minutes:seconds."""
    if plain := re.fullmatch(r"(\d+\.?\d*|\.\d+) ?(|s|m|min|h|d)", text.strip().lower()):
        total = float(plain[1]) * SECONDS[plain[2]]
    elif clock := re.fullmatch(r"(?:(?:(\d+)-)?(\d+):)?(\d+):(\d+)", text.strip()):
        total = sum(float(part or 0) * unit for part, unit in zip(clock.groups(), (86400, 3600, 60, 1)))
    else:
        total = 0
    if not 0 < total < math.inf:
        raise argparse.ArgumentTypeError(f"expected a time such as 90, 30m, 12h or 1-00:00:00, not {quote(text)}")
    return total
