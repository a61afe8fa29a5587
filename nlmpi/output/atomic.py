"""Files that appear complete or not at all."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from nlmpi.errors import RunError


def partial_name(path: Path) -> Path:
    return path.with_name(f".{path.name}.partial")


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failed write into one message."""
    try:
        yield
    except OSError as error:
        raise RunError(f"cannot write {path}: {os.strerror(error.errno) if error.errno else error}") from None


def publish(partial: Path, path: Path) -> None:
    _flush(partial)
    partial.replace(path)
    with contextlib.suppress(OSError):
        _flush(path.parent)


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def discard(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()


def write_text(path: Path, text: str) -> None:
    partial = partial_name(path)
    with writing(path):
        try:
            partial.write_text(text, encoding="utf-8")
            publish(partial, path)
        finally:
            discard(partial)
