"""The files that a case reads: each is read once, and known by the SHA-256 digest of its content."""

import hashlib
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from nlmpi.errors import CaseError

T = TypeVar("T")


@dataclass
class Inputs:
    """What has been read for a case. One rank can fill it and send it to the others.

    An array's digest is None: arrays can be huge, so they are hashed only when a run is to be saved.
    """

    digests: dict[Path, str | None] = field(default_factory=dict)
    contents: dict[Hashable, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def once(self, key: Hashable, read: Callable[[], T]) -> T:
        """The result of `read`, which is called only the first time that this key is asked for."""
        if key not in self.contents:
            self.contents[key] = read()
        content: T = self.contents[key]
        return content

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Within this block, the readers of a model's section and of the general case share this record."""
        token = _IN_USE.set(self)
        try:
            yield
        finally:
            _IN_USE.reset(token)


_IN_USE: ContextVar[Inputs] = ContextVar("inputs")


def current_inputs() -> Inputs:
    """The record of the case that is being read."""
    return _IN_USE.get(Inputs())


def digest_of(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise CaseError(f"cannot read {path}: {error.strerror}") from None
