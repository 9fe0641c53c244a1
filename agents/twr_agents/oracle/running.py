"""Work on batches that shows its progress on a terminal, and that Ctrl-C can end.

Python sees a signal only between calls. So large problems run in threads while the main one waits,
and the kernels keep an eye on a flag.
"""

import functools
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import TypeVar

import numpy as np

from twr_agents.oracle.assignment import AUCTION_ABOVE
from twr_agents.oracle.batch import Problems
from twr_agents.oracle.methods import Options
from twr_agents.oracle.watch import SECONDS_BETWEEN_LOOKS, Watch
from twr_gym import Problem

Answer = TypeVar("Answer")

# A batch holds about this many candidates: some tens of milliseconds of work.
_CANDIDATES_PER_BATCH, _LARGEST_BATCH = 2**20, 256
# With fewer candidates, counted K² times for the passes that they need, every call is brief.
_BRIEF = 2**25


def split(problems: Problems, most: int = _LARGEST_BATCH) -> list[Problems]:
    """Into batches that are each soon done, of at most so many problems."""
    count, users, relays, subcarriers = problems.shape
    fitting = _CANDIDATES_PER_BATCH // (users * relays * subcarriers**2)
    step = max(1, min(most, _LARGEST_BATCH, fitting))
    if count <= step:
        return [problems]
    return [problems.part(start, start + step) for start in range(0, count, step)]


def watched(
    work: Callable[..., Answer], batches: Sequence[Problems], *arrays: np.ndarray, workers: int = 1
) -> list[Answer]:
    """``work(batch, watch, *rows)`` for each batch in order, with its rows of the arrays."""
    if workers == len(batches) == 1 and _is_brief(batches[0]):  # Most calls, so they go straight.
        watch = Watch(total=len(batches[0].weights))
        try:
            return [work(batches[0], watch, *arrays)]
        finally:
            watch.close()

    watch = Watch(total=sum(len(batch.weights) for batch in batches))
    calls, start = [], 0
    for batch in batches:
        own = slice(start, start := start + len(batch.weights))
        calls.append(functools.partial(work, batch, watch, *[array[own] for array in arrays]))
    pool = _pool_for(batches, workers)
    try:
        if pool:
            calls = [functools.partial(_wait_for, pool.submit(call), watch) for call in calls]
        answers = []
        for batch, call in zip(batches, calls, strict=True):
            answers.append(call())
            watch.finished(len(batch.weights))
        return answers
    finally:
        watch.close()
        if pool:
            pool.shutdown(cancel_futures=True)


def _is_brief(batch: Problems) -> bool:
    _, users, relays, subcarriers = batch.ms_gain.shape
    return users * relays**3 * subcarriers**2 <= _BRIEF


def _pool_for(batches: Sequence[Problems], workers: int) -> ThreadPoolExecutor | None:
    """None if the calling thread can do the work itself."""
    if workers == 1 and all(map(_is_brief, batches)):
        return None
    for has_auction in {batch.shape[3] > AUCTION_ABOVE for batch in batches}:
        _compile_here(has_auction)
    return ThreadPoolExecutor(workers)


def _wait_for(future: Future[Answer], watch: Watch) -> Answer:
    while not wait([future], SECONDS_BETWEEN_LOOKS).done:
        watch.show()
    return future.result()


@functools.cache
def _compile_here(has_auction: bool) -> None:
    """In the calling thread, since Ctrl-C could not end a compilation in another."""
    silence = np.zeros((1, 1, AUCTION_ABOVE + 1 if has_auction else 1))
    Options().solve(Problems.of([Problem(silence[0], silence)]), Watch())
