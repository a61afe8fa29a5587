"""series.csv: a row of totals and gauges every few steps."""

import csv
import io
import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from nlmpi.box import Array
from nlmpi.output.atomic import write_text, writing


class SeriesWriter:
    """Appends rows. A write that fails halfway is taken back."""

    def __init__(self, path: Path, columns: list[str], keep_until: float | None) -> None:
        """Start afresh, or keep the complete rows up to a time."""
        self.path = path
        header = io.StringIO()
        csv.writer(header, lineterminator="\n").writerow(columns)
        if keep_until is None or not path.is_file() or not path.stat().st_size:
            write_text(path, header.getvalue())
        with writing(path):
            self.file = path.open("r+b", buffering=0)
            self.file.truncate(self._kept_bytes(-1.0 if keep_until is None else keep_until))
            self.file.seek(0, os.SEEK_END)

    def _kept_bytes(self, until: float) -> int:
        with self.path.open("rb") as file:
            kept = len(file.readline())
            for line in file:
                try:
                    if not line.endswith(b"\n") or float(line.split(b",")[0]) > until:
                        break
                except ValueError:
                    break
                kept += len(line)
        return kept

    def append(self, rows: Iterable[Iterable[float]]) -> None:
        text = "".join([",".join(map(repr, map(float, row))) + "\n" for row in rows]).encode()
        with writing(self.path):
            start = self.file.tell()
            try:
                while text:
                    text = text[self.file.write(text) :]
            except OSError:
                self.file.truncate(start)
                raise

    def flush(self) -> None:
        with writing(self.path):
            os.fsync(self.file.fileno())

    def close(self) -> None:
        self.file.close()


def read_series(path: Path) -> dict[str, Array]:
    with path.open(encoding="utf-8", newline="") as file:
        columns = next(csv.reader([file.readline()]))
        rows = np.array([line.split(",") for line in file if line.endswith("\n")], float).reshape(-1, len(columns))
    return dict(zip(columns, rows.T))
