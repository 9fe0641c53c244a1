"""How a solve is followed on a terminal, and how another thread ends it."""

import sys
import threading
import time
from concurrent.futures import CancelledError

import numpy as np

from twr_gym.numerics import has_terminal

_SILENT_SECONDS = 1.0
SECONDS_BETWEEN_LOOKS = 0.2


class Watch:
    """Shared by the threads that work on some problems. Only the main one writes the status line.

    Attributes:
        stop: (1,) set to end the kernels.
    """

    def __init__(self, total: int = 1) -> None:
        self.stop = np.zeros(1, np.int64)
        self._done, self._total = 0, total
        self._search: tuple[int, float] | None = None
        self._started = time.perf_counter()
        self._due, self._width = _SILENT_SECONDS, 0

    def check(self) -> None:
        """Call this after a kernel, whose results are void if it was stopped."""
        if self.stop[0]:
            raise CancelledError

    def report(self, passes: int, gap: float) -> None:
        self._search = passes, gap
        self.show()

    def show(self) -> None:
        """Rewrite the status line, if the work is taking long and a person is waiting."""
        seconds = time.perf_counter() - self._started
        if seconds < self._due or threading.current_thread() is not threading.main_thread():
            return
        self._due = seconds + SECONDS_BETWEEN_LOOKS
        if sys.stderr is not sys.__stderr__ or not has_terminal():  # Such as under another's bar.
            return
        text = f"Solving: {seconds:.0f} s"
        if self._total > 1:
            text += f", {self._done:,} of {self._total:,} done"
        if self._search:
            text += ", pass {:,}, gap {:.1e}".format(*self._search)
        self._write(text)

    def finished(self, count: int) -> None:
        self._done, self._search = self._done + count, None
        if self._done < self._total:
            self.show()

    def close(self) -> None:
        self.stop[0] = 1
        if self._width:
            self._write("")

    def _write(self, text: str) -> None:
        print(text.ljust(self._width), end="\r", file=sys.stderr, flush=True)
        self._width = len(text)
