"""Signals that ask a run to save its state and stop."""

import signal
import time
from types import FrameType

STARTED = time.monotonic()
STOP_SIGNALS = signal.SIGUSR1, signal.SIGTERM, signal.SIGINT
# So many times Ctrl-C end the process without a checkpoint.
INSISTENT_INTERRUPTS = 3
_received: list[int] = []


def _note(number: int, frame: FrameType | None) -> None:
    _received.append(number)
    if _received.count(signal.SIGINT) == INSISTENT_INTERRUPTS:
        release_stop_signals()


def catch_stop_signals() -> None:
    """Note stop signals from the very start, so that one during the set-up stops the run at its first step."""
    for number in STOP_SIGNALS:
        signal.signal(number, _note)


def release_stop_signals() -> None:
    """Let stop signals end the process at once, for work that has nothing to save."""
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_DFL)
    if _received:
        signal.raise_signal(_received[-1])


def stop_requested() -> bool:
    return bool(_received)
