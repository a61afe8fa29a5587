"""Holding signals back until a step is over. A handler that raised within one would leave the state half updated."""

import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import FrameType

# Those by which users, timers and batch systems interrupt a program.
HELD = signal.SIGINT, signal.SIGALRM, signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1, signal.SIGUSR2


class HeldSignals:
    """Puts off the Python handlers of some signals. Those that have no such handler act as they always do."""

    def __init__(self, numbers: Iterable[int] = HELD) -> None:
        self._numbers = list(map(int, numbers))
        self._waiting: list[int] = []

    def are_waiting(self) -> bool:
        return bool(self._waiting)

    @contextmanager
    def holding(self) -> Iterator[None]:
        """Note the signals that arrive within the block. One that comes again is handled at once, as a last resort."""
        is_main = threading.current_thread() is threading.main_thread()
        handlers = {number: one for number in self._numbers if is_main and callable(one := signal.getsignal(number))}

        def note(number: int, frame: FrameType | None) -> None:
            if number in self._waiting:
                self._waiting.remove(number)
                handlers[number](number, frame)
            else:
                self._waiting.append(number)

        try:
            for number in handlers:
                signal.signal(number, note)
            yield
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler)

    def release(self) -> None:
        """Run the handlers of the signals that have been held back. They may raise."""
        while self._waiting:
            signal.raise_signal(self._waiting.pop(0))
