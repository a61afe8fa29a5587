"""The column of frames or times in a table of positions."""

import contextlib
import re
from datetime import UTC, datetime

from nlmpi.errors import CaseError, quote
from nlmpi.readers.numerals import to_number
from nlmpi.readers.position_rows import Rows

CLOCK = re.compile(r"([0-9]+:){1,2}[0-9]+([.,][0-9]+)?")


class Moments:
    """Gives each row a number by which the rows of one frame are found, and the earliest frame.

    A column that is all other text, such as 31/01/2024, has no known order: its first text is 0, and any other 1.
    """

    def __init__(self, rows: Rows) -> None:
        self.path = rows.path
        self.comma_is_decimal = rows.columns.is_time and rows.separator != ","
        self.has_numbers = False
        self.first_text: tuple[int, str] | None = None
        self._hours: set[int] = set()

    def of(self, line: int, cell: str) -> float:
        moment = self._number(cell)
        if moment is None:
            self.first_text = self.first_text or (line, cell)
            moment = float(cell != self.first_text[1])
        else:
            self.has_numbers = True
        if self.has_numbers and self.first_text:
            line, cell = self.first_text
            raise CaseError(f"{self.path}, line {line}: {quote(cell)} is not a frame or a time like the others")
        return moment

    def check_one_day(self) -> None:
        """Refuse times of day that run past midnight, where the last rows would pass for the first."""
        if {23, 0} <= self._hours and self._hours.isdisjoint(range(6, 18)):
            raise CaseError(
                f"{self.path}: its times of day pass midnight; add the dates, as in 2024-01-31T23:59:50, or use seconds"
            )

    def _number(self, cell: str) -> float | None:
        """Read a number, [hours:]minutes:seconds, or an ISO date."""
        if cell.isdecimal():
            return float(cell)
        if (number := to_number(cell, "." if "," in cell and not self.comma_is_decimal else None)) is not None:
            return number
        if CLOCK.fullmatch(cell):
            if cell.count(":") == 2:
                self._hours.add(int(min(float(cell.partition(":")[0]), 24)))
            return sum(float(part) * 60**power for power, part in enumerate(cell.replace(",", ".").split(":")[::-1]))
        with contextlib.suppress(ValueError):
            date = datetime.fromisoformat(cell)
            return date.replace(tzinfo=date.tzinfo or UTC).timestamp()
        return None
