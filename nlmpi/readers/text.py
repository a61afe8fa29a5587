"""Text files as people save them: the one place where bytes become text."""

import codecs
import hashlib
import io
from collections.abc import Generator, Iterable, Iterator
from pathlib import Path

from nlmpi import limits
from nlmpi.errors import CaseError
from nlmpi.readers.inputs import current_inputs

PIECE_BYTES = 1 << 16
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
PASTED = str.maketrans(
    dict.fromkeys("\u2212\u2013", "-")
    | dict.fromkeys("\u00a0\u2009\u202f", " ")
    | dict.fromkeys("\u201c\u201d\u201e", '"')
    | dict.fromkeys("\u2018\u2019", "'")
    | dict.fromkeys("\u200b\ufeff", "")
)


def read_text(path: Path, limit: int) -> str:
    """A whole file of at most `limit` bytes, in any usual encoding and with plain line ends."""
    return "".join(_pieces(path, _bytes(path, limit)))


def read_bytes(path: Path, limit: int) -> bytes:
    """A whole file that may or may not be text. Its digest is recorded."""
    data = b"".join(_bytes(path, limit))
    current_inputs().digests[path] = hashlib.sha256(data).hexdigest()
    return data


def as_text(path: Path, data: bytes) -> str:
    """What `read_text` gives for a file with these bytes."""
    return "".join(_pieces(path, (data, b"")))


def first_bytes(path: Path) -> bytes:
    """Enough to tell a format by. A pipe gives none, since it can be read only once."""
    try:
        if not path.is_file():
            return b""
        with path.open("rb") as file:
            return file.read(512)
    except OSError as error:
        raise CaseError(f"cannot read {path}: {error.strerror}") from None


def read_lines(path: Path, limit: int) -> Generator[str, None, None]:
    """The lines of a file of any size, with the keyboard's signs in place of pasted ones."""
    unfinished = ""
    for piece in _pieces(path, _bytes(path, limit)):
        *lines, unfinished = (unfinished + piece.translate(PASTED)).split("\n")
        if len(unfinished) > limits.LINE_LENGTH:
            raise CaseError(f"{path} has a line longer than the limit of {limits.LINE_LENGTH} characters")
        yield from lines
    yield unfinished


def _pieces(path: Path, source: Iterable[bytes]) -> Iterator[str]:
    """The text, a little at a time. At its end, the digest of the file is recorded."""
    digest, decoder = hashlib.sha256(), None
    for data in source:
        digest.update(data)
        if decoder is None:
            characters = codecs.getincrementaldecoder(_encoding(data))("nlmpi-windows")
            decoder = io.IncrementalNewlineDecoder(characters, translate=True)
        text = decoder.decode(data, final=not data)
        if "\0" in text:
            advice = "; save the sheet as CSV" * (path.suffix.lower() in (".xlsx", ".xls", ".ods"))
            raise CaseError(f"{path} is not a text file{advice}")
        yield text.lstrip("\ufeff").rstrip("\x1a")
    current_inputs().digests[path] = digest.hexdigest()


def _bytes(path: Path, limit: int) -> Iterator[bytes]:
    """The last piece is empty."""
    too_large = CaseError(f"{path} is larger than the limit of {limit >> 20} MiB")
    try:
        if path.exists() and not (path.is_file() or path.is_fifo()):
            raise CaseError(f"{path} is not a file")
        with path.open("rb") as file:
            if path.stat().st_size > limit:
                raise too_large
            while data := file.read(PIECE_BYTES):
                if (limit := limit - len(data)) < 0:
                    raise too_large
                yield data
    except (OSError, ValueError) as error:
        raise CaseError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    yield b""


def _encoding(start: bytes) -> str:
    """Tell the encoding by the byte-order mark, or by the zeros that UTF-16 puts beside ASCII letters."""
    encoding = next((name for mark, name in MARKS.items() if start.startswith(mark)), "utf-8")
    head = start[:200]
    if encoding == "utf-8" and head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return encoding


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    """Keys, numbers and formulas are ASCII in every Windows code page; only comments and titles can differ."""
    assert isinstance(error, UnicodeDecodeError)
    return bytes(error.object[error.start : error.end]).decode("cp1252", errors="replace"), error.end


codecs.register_error("nlmpi-windows", _as_windows_text)
