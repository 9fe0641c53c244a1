"""Work on batches that shows its progress on a terminal, and that Ctrl-C can end.

Python sees a signal only between calls. So long work runs in threads while the main one waits,
and the kernels keep an eye on a flag.
"""

import functools
import sys
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

import numpy as np

from twr_agents.oracle.assignment import AUCTION_ABOVE
from twr_agents.oracle.batch import Problems
from twr_agents.oracle.methods import Options
from twr_agents.oracle.watch import Watch
from twr_gym import Problem
from twr_gym.numerics import has_terminal

Answer = TypeVar("Answer")

# A batch holds about this many candidates: some tens of milliseconds of work.
_CANDIDATES_PER_BATCH = 2**20
# Work on fewer candidates, counted K² times for the passes that they need, is over in a moment.
_BRIEF = 2**25
_SILENT_SECONDS, _SECONDS_BETWEEN_LOOKS = 1.0, 0.2


def batch_size(shape: tuple[int, ...]) -> int:
    """For these (users, relays, subcarriers)."""
    users, relays, subcarriers = shape
    return max(1, min(256, _CANDIDATES_PER_BATCH // (users * relays * subcarriers**2)))


def split(problems: Problems) -> list[Problems]:
    count, step = problems.shape[0], batch_size(problems.shape[1:])
    if count <= step:
        return [problems]
    return [problems.part(start, start + step) for start in range(0, count, step)]


def watched(
    work: Callable[[Problems, Watch], Answer],
    batches: Sequence[Problems],
    workers: int = 1,
    may_be_long: bool = False,
) -> list[Answer]:
    """The work on each batch. `may_be_long` says that their size does not tell how long."""
    watch, shapes = Watch(), [batch.shape for batch in batches]
    effort = sum(count * m * k**3 * n**2 for count, m, k, n in shapes)
    is_watched = threading.current_thread() is threading.main_thread()
    if workers == 1 and not (is_watched and (may_be_long or effort > _BRIEF)):
        return [work(batch, watch) for batch in batches]

    for has_auction in {shape[3] > AUCTION_ABOVE for shape in shapes}:
        _compile_here(has_auction)
    line = _StatusLine(total=sum(shape[0] for shape in shapes), is_shown=is_watched)
    pool, answers = ThreadPoolExecutor(workers), []
    try:
        futures = [pool.submit(work, batch, watch) for batch in batches]
        for future, (count, *_) in zip(futures, shapes, strict=True):
            while not wait([future], _SECONDS_BETWEEN_LOOKS).done:
                line.show(watch.status)
            answers.append(future.result())
            line.done += count
            line.show(watch.status)
        return answers
    finally:
        watch.stop[0] = 1
        pool.shutdown(cancel_futures=True)
        line.clear()


@functools.cache
def _compile_here(has_auction: bool) -> None:
    """In the calling thread, since Ctrl-C could not end a compilation in another."""
    silence = np.zeros((1, 1, AUCTION_ABOVE + 1 if has_auction else 1))
    Options().solve(Problems.of([Problem(silence[0], silence)]), Watch())


class _StatusLine:
    """One line on stderr, rewritten in place. It stays away from brief work and others' bars."""

    def __init__(self, total: int, is_shown: bool) -> None:
        self.done, self._total, self._width = 0, total, 0
        self._started = time.perf_counter()
        self._due = _SILENT_SECONDS
        self._is_shown = is_shown and sys.stderr is sys.__stderr__ and has_terminal()

    def show(self, status: str) -> None:
        seconds = time.perf_counter() - self._started
        if self._is_shown and seconds >= self._due:
            self._due = seconds + _SECONDS_BETWEEN_LOOKS
            count = f"{self.done:,} of {self._total:,} done" if self._total > 1 else ""
            self._write(", ".join(filter(None, (f"Solving: {seconds:.0f} s", count, status))))

    def clear(self) -> None:
        if self._width:
            self._write("")

    def _write(self, text: str) -> None:
        print(text.ljust(self._width), end="\r", file=sys.stderr, flush=True)
        self._width = len(text)
