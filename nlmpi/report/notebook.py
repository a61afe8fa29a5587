"""What a run shows under the Python interface: warnings as Python's, and in a notebook a progress bar."""

import html
import sys
import warnings
from time import monotonic
from typing import Any

from nlmpi.case.spec import Case
from nlmpi.simulation.listener import Listener

BAR_SECONDS = 0.25


class PythonListener(Listener):
    def __init__(self, case: Case) -> None:
        self.case = case
        self._next_update = 0.0
        self._bar: Any = None

    def warn(self, message: str) -> None:
        warnings.warn(message, RuntimeWarning, stacklevel=2)

    def start(self, description: dict[str, Any], time: float, resumed: bool) -> None:
        if "ipykernel" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel"):
            self._bar = sys.modules["IPython"].display.display(self._shown(time, ""), raw=True, display_id=True)

    def wants_progress(self) -> bool:
        return bool(self._bar) and monotonic() > self._next_update

    def show_progress(self, time: float, step: int) -> None:
        self._next_update = monotonic() + BAR_SECONDS
        self._bar.update(self._shown(time, ""), raw=True)

    def finish(self, summary: dict[str, Any]) -> None:
        if self._bar:
            self._bar.update(self._shown(summary["time"], f"{summary['status']} at "), raw=True)

    def _shown(self, time: float, state: str) -> dict[str, str]:
        text = f"{self.case.title}: {state}t = {time:.4g}"
        bar = f'<progress value="{time}" max="{self.case.time.end or 1}"></progress> {html.escape(text)}'
        return {"text/plain": text, "text/html": bar}
