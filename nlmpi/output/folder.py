"""The folder of a run: which files in it are ours, and which job may write there."""

import errno
import fcntl
import os
import re
import socket
from collections.abc import Collection
from pathlib import Path

from nlmpi.case.saved import RESOLVED_HEADER
from nlmpi.errors import CaseError, option
from nlmpi.output.atomic import discard, partial_name

LOCK, STUDY = ".nlmpi.lock", "study.json"
GIVEN_FILE = re.compile(r".*-[0-9a-f]{16}\.npy")
PICTURES = "overview.png", "series.png", "animation.gif", "maps.png"
VECTOR_PICTURES = [f"{name}.{kind}" for name in ("overview", "series", "maps") for kind in ("pdf", "svg")]
# In a PNG, a GIF, a page, an SVG and a PDF.
OUR_MARK = re.compile(rb'Software\0nlmpi|\xfe\x05nlmpi|"generator" content="nlmpi|<dc:title>nlmpi<|/Creator \(nlmpi\)')
STATE_FILE = re.compile(r"\d{6,}\.h5")
LEFTOVER = re.compile(r"\.\d{6,}\.h5\.partial")
DAMAGED = re.compile(r"\d{6,}\.h5\.damaged")


class Folder:
    """The paths of a run's files, and the lock on them. The folder need not exist."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).absolute()
        self.case, self.series, self.xdmf, self.summary = (
            self.path / name for name in ("case.toml", "series.csv", "run.xdmf", "summary.json")
        )
        self.snapshot_folder = self.path / "snapshots"
        self.checkpoint_folder = self.path / "checkpoints"
        self._lock: int | None = None

    def snapshot(self, index: int) -> Path:
        return self.snapshot_folder / f"{index:06d}.h5"

    def checkpoint(self, step: int) -> Path:
        return self.checkpoint_folder / f"{step:012d}.h5"

    def given(self, key: str, checksum: int) -> Path:
        """Where an array or a function of the case is kept."""
        return self.path / "inputs" / f"{key}-{checksum:016x}.npy"

    def snapshots(self) -> list[Path]:
        return _matching(self.snapshot_folder, STATE_FILE)

    def checkpoints(self) -> list[Path]:
        return _matching(self.checkpoint_folder, STATE_FILE)

    def holds_a_run(self) -> bool:
        """Whether its case.toml was written by a run, and not by the user."""
        return self.case.is_file() and _starts_with(self.case, RESOLVED_HEADER)

    def check_usable(self, may_hold_results: bool) -> None:
        """Refuse a folder in which the run would fail, or replace anything that it was not told to."""
        nearest = next(path for path in (self.path, *self.path.parents) if os.path.lexists(path))
        if not nearest.is_dir():
            raise CaseError(f"cannot write to {self.path}: {nearest} is not a folder")
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise CaseError(
                f"cannot write to {self.path}: {nearest} is read-only; choose another folder with {option('-o')}"
            )
        found = [path for path in (self.case, self.series, self.xdmf, self.summary) if path.exists()]
        saved = self.snapshots() + self.checkpoints()
        ours = self.holds_a_run() or (saved and (self.path / LOCK).exists() and not self.case.exists())
        if (found or saved) and not ours:
            raise CaseError(
                f"{(found + saved)[0]} is not from an nlmpi run; move it, or choose another folder with {option('-o')}"
            )
        if ours and not may_hold_results:
            raise CaseError(
                f"{self.path} already holds results; add {option('--resume')} or {option('--overwrite')}, "
                f"or choose another with {option('-o')}"
            )

    def claim(self, create: bool) -> str | None:
        """Lock the folder until `release` or the death of this process. Returns a warning if it cannot be locked."""
        if self._lock is not None or not (create or (self.path / LOCK).exists()):
            return None
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._lock = os.open(self.path / LOCK, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            raise CaseError(f"cannot write to {self.path}: {error.strerror}") from None
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno not in (errno.EAGAIN, errno.EACCES):
                return f"{self.path} is on a file system without locks, so a second job on it would not be refused"
            holder = os.read(self._lock, 200).decode(errors="replace").strip()
            self.release()
            raise CaseError(f"{self.path} is in use by another job ({holder or 'just starting'})") from None
        try:
            os.ftruncate(self._lock, 0)
            os.write(self._lock, f"process {os.getpid()} on {socket.gethostname()}\n".encode())
        except OSError:
            pass  # The name only improves the message above.
        return None

    def release(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def remove_leftovers(self) -> None:
        """What a killed job was in the middle of writing."""
        for path in (self.case, self.series, self.xdmf, self.summary):
            discard(partial_name(path))
        for path in _matching(self.snapshot_folder, LEFTOVER) + _matching(self.checkpoint_folder, LEFTOVER):
            discard(path)

    def remove_results(self, inputs: Collection[Path] = ()) -> None:
        """Newest first, so that a kill leaves the beginning of a run. case.toml is replaced afterwards."""
        given = _matching(self.path / "inputs", GIVEN_FILE) if self.holds_a_run() else []
        for path in self._results() + [path for path in given if path.resolve() not in inputs]:
            path.unlink(missing_ok=True)

    def check_holds_no_input(self, inputs: Collection[Path]) -> None:
        """Refuse to overwrite results that the new run reads: it could be neither resumed nor repeated."""
        for path in self._results() if inputs else ():
            if path.parent.resolve() / path.name in inputs:
                raise CaseError(
                    f"{option('--overwrite')} would delete {path}, which is an input of this case; "
                    f"copy that file elsewhere and name the copy, or choose another folder with {option('-o')}"
                )

    def _results(self) -> list[Path]:
        if not self.holds_a_run() and not self.snapshots():
            return []
        damaged = _matching(self.snapshot_folder, DAMAGED) + _matching(self.checkpoint_folder, DAMAGED)
        files = [self.summary, self.xdmf, *self.checkpoints(), *self.snapshots()[::-1], *damaged, self.series]
        return files + [
            path for name in (*PICTURES, *VECTOR_PICTURES, "report.html") if _is_ours(path := self.path / name)
        ]


def _matching(folder: Path, pattern: re.Pattern[str]) -> list[Path]:
    return sorted(path for path in folder.glob("*") if pattern.fullmatch(path.name))


def _starts_with(path: Path, text: str) -> bool:
    with path.open("rb") as file:
        return file.read(len(text)) == text.encode()


def is_foreign(path: Path) -> bool:
    """Whether a picture or a report would replace something that nlmpi did not write."""
    return os.path.lexists(path) and not _is_ours(path)


def _is_ours(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(2048)
        # A PDF has its mark near the end, before the table of its objects.
        return bool(OUR_MARK.search(start + file.read() if start.startswith(b"%PDF") else start))
