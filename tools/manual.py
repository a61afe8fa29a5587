"""Run pages of the manual against the nlmpi of this interpreter: `python tools/manual.py docs/tutorial.md`.

A page runs from top to bottom, in an empty folder with a copy of examples/.

- A toml block that starts with `# road.toml` is saved under that name. One that starts with `# Add to road.toml` is
  merged into that file, or into a copy of the bundled case of that name. The case is then run, unless a command of the
  page runs it before it changes again.
- An sh block runs in bash, on at most MOST_RANKS ranks. Each command must succeed.
- The python blocks run in one namespace. One that starts with `# script.py` is saved too, and is left to any later
  command that runs it.
- A text block after the line `<!-- printed -->` must have been printed by the commands or the Python above it. Each of
  its lines is a run of whole words from one printed line, in which `...` stands for anything. Numbers may differ a
  little, since another processor rounds differently. After `<!-- printed roughly -->` they may differ by 1%, which is
  for cases in which hard contact amplifies round-off.
- A block after the line `<!-- tested by: FILE -->` is left to that file.
"""

import argparse
import contextlib
import json
import math
import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import threading
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import tomli_w
from launching import ENVIRONMENT, finish, kill, launcher
from pages import ROOT, Block, PageError, read_blocks

MOST_RANKS = 4
SECONDS_A_BLOCK = 600
CASE_HEADING = re.compile(r"# (?P<adds>Add to )?(?P<name>[\w./-]+\.toml)\b")
SCRIPT_HEADING = re.compile(r"# (?P<name>\w+\.py)\b")
DECIMAL = re.compile(r"(?<![\d.])(\d+\.\d+(?:e[-+]\d+)?)")
ROUNDING, AMPLIFIED_ROUNDING = 1e-4, 1e-2
COMMANDS_THAT_RUN_NOTHING = "check|plan|init|plot"
SHELL_OPTIONS = """set -eo pipefail; trap 'echo "failed: $BASH_COMMAND"' ERR"""
END_OF_BLOCK = "-- the block has ended --"
PYTHON_LOOP = f"""
import json, sys
namespace = {{"__name__": "__main__"}}
for request in sys.stdin:
    exec(compile(*json.loads(request), "exec"), namespace)
    print("\\n{END_OF_BLOCK}")
"""


class Reader:
    """Does what a page says in a folder, and keeps what was printed."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.printed = ""
        self.interpreter: subprocess.Popen[str] | None = None

    def follow(self, block: Block, later: list[Block]) -> None:
        if block.language == "toml":
            name = self.save_case(block.code)
            if not is_run_later(name, later):
                with tempfile.TemporaryDirectory() as results:
                    self.shell(shlex.join(["nlmpi", name, "-o", results]))
        elif block.language == "sh":
            self.printed += self.shell(block.code)
        elif block.language == "python":
            if script := SCRIPT_HEADING.match(block.code):
                (self.folder / script["name"]).write_text(block.code, encoding="utf-8")
            if not (script and is_run_later(script["name"], later)):
                self.printed += self.python(block)
        elif block.is_printed and (missing := lines_not_printed(block.code, self.printed, block.is_rough)):
            raise PageError("\n".join(["these lines were not printed:", *missing, "", "but these were:", self.printed]))

    def save_case(self, code: str) -> str:
        """Write a whole case, or merge a fragment into one. Returns the file's name."""
        heading = CASE_HEADING.match(code)
        if not heading:
            raise PageError("a toml block starts with `# NAME.toml` or `# Add to NAME.toml`")
        path = self.folder / heading["name"]
        if heading["adds"]:
            if not path.exists():
                self.shell(shlex.join(["nlmpi", "init", path.stem, "-o", heading["name"]]))
            code = tomli_w.dumps(merged(tomllib.loads(path.read_text(encoding="utf-8")), tomllib.loads(code)))
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(code, encoding="utf-8")
        return heading["name"]

    def shell(self, commands: str) -> str:
        capped = re.sub(
            r"\bmpirun -n (\d+)", lambda launch: shlex.join(launcher(min(int(launch[1]), MOST_RANKS))), commands
        )
        process = self.start(["bash", "-c", f"{SHELL_OPTIONS}\n{capped}"], subprocess.DEVNULL)
        return finish(process, timeout=SECONDS_A_BLOCK)

    def python(self, block: Block) -> str:
        self.interpreter = self.interpreter or self.start([sys.executable, "-u", "-c", PYTHON_LOOP], subprocess.PIPE)
        print(json.dumps([block.code, block.place]), file=self.interpreter.stdin, flush=True)
        alarm = threading.Timer(SECONDS_A_BLOCK, self.interpreter.kill)
        alarm.start()
        printed = ""
        try:
            for line in self.interpreter.stdout:
                if line.strip() == END_OF_BLOCK:
                    return printed
                printed += line
        finally:
            alarm.cancel()
        raise PageError(f"Python failed, or did not end within {SECONDS_A_BLOCK} s:\n{printed}")

    def start(self, words: list[str], stdin: int) -> subprocess.Popen[str]:
        """A process that finds this interpreter's `python`, `nlmpi` and `mpirun` first."""
        path = os.pathsep.join([str(Path(sys.executable).parent), sysconfig.get_path("scripts"), os.environ["PATH"]])
        return subprocess.Popen(
            words,
            cwd=self.folder,
            env=ENVIRONMENT | {"PATH": path, "OPENBLAS_NUM_THREADS": "1", "MPLBACKEND": "agg"},
            text=True,
            stdin=stdin,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        )

    def close(self) -> None:
        if self.interpreter:
            try:
                self.interpreter.communicate(timeout=30)
            except subprocess.TimeoutExpired:
                kill(self.interpreter)


def merged(tables: dict[str, Any], fragment: dict[str, Any]) -> dict[str, Any]:
    """Tables are merged key by key. Any other value of the fragment replaces the old one."""
    both = {key for key in fragment if isinstance(fragment[key], dict) and isinstance(tables.get(key), dict)}
    return tables | fragment | {key: merged(tables[key], fragment[key]) for key in both}


def commands_in(code: str) -> Iterator[str]:
    """The commands of an sh block, each on one line and without its comment."""
    return (re.sub(r"(^|\s)#.*", "", line) for line in code.replace("\\\n", " ").splitlines())


def is_run_later(name: str, later: list[Block]) -> bool:
    """Whether a command runs this case or script before a block changes it."""
    runs = re.compile(
        rf"\b(nlmpi(?! +({COMMANDS_THAT_RUN_NOTHING}) )|python(?! -m nlmpi))( .*)? {re.escape(name)}( |$)"
    )
    for block in later:
        heading = CASE_HEADING.match(block.code) or SCRIPT_HEADING.match(block.code)
        if block.language == "sh" and any(runs.search(command) for command in commands_in(block.code)):
            return True
        if heading and heading["name"] == name:
            return False
    return False


def lines_not_printed(sample: str, printed: str, is_rough: bool = False) -> list[str]:
    tolerance = AMPLIFIED_ROUNDING if is_rough else ROUNDING
    actual = "\n".join(" ".join(line.split()) for line in printed.splitlines())

    def was_printed(line: str) -> bool:
        # Words and numbers alternate in each piece.
        pieces = [DECIMAL.split(" ".join(piece.split())) for piece in line.split("...")]
        pattern = ".*".join(DECIMAL.pattern.join(map(re.escape, piece[::2])) for piece in pieces)
        shown = [float(number) for piece in pieces for number in piece[1::2]]
        return any(
            all(math.isclose(float(number), wanted, rel_tol=tolerance) for number, wanted in zip(found.groups(), shown))
            for found in re.finditer(rf"(?<!\S){pattern}(?!\S)", actual)
        )

    return [line for line in sample.splitlines() if line.strip() not in ("", "...") and not was_printed(line)]


def run_page(page: Path, folder: Path) -> str:
    """Run the page in this empty folder, and return what it printed. Raises PageError at the first block that fails."""
    blocks = [block for block in read_blocks(page) if not block.tester]
    shutil.copytree(ROOT / "examples", folder / "examples")
    with contextlib.closing(Reader(folder)) as reader:
        for index, block in enumerate(blocks):
            try:
                reader.follow(block, blocks[index + 1 :])
            except (AssertionError, PageError, tomllib.TOMLDecodeError) as error:
                raise PageError(f"{block.place}: {error}") from None
    return reader.printed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("pages", nargs="+", type=Path, metavar="PAGE")
    for page in parser.parse_args().pages:
        with tempfile.TemporaryDirectory() as folder:
            try:
                print(f"{run_page(page, Path(folder))}{page} runs")
            except PageError as error:
                sys.exit(str(error))


if __name__ == "__main__":
    main()
