"""Where work runs: in this process, in local worker processes, or on a Dask cluster."""

import contextlib
import itertools
import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar

from twr_agents.extras import require_extra
from twr_bench.outside import EnvModule
from twr_gym.numerics import whole_number

Job = TypeVar("Job")
Answer = TypeVar("Answer")


class Pool:
    """Runs jobs, a bounded number at a time, so memory does not grow with their count."""

    def __init__(
        self, executor: Executor | None = None, in_flight: int = 1, module: EnvModule | None = None
    ) -> None:
        self._executor, self._in_flight, self._module = executor, in_flight, module

    def run(
        self, function: Callable[[Job], Answer], jobs: Iterable[Job]
    ) -> Iterator[tuple[Job, Answer]]:
        """Each job with its answer, in the order in which they finish."""
        if self._executor is None:
            yield from ((job, function(job)) for job in jobs)
            return
        waiting = iter(jobs)
        pending: dict[Future[Answer], Job] = {}
        while True:
            for job in itertools.islice(waiting, self._in_flight - len(pending)):
                work = pickle.dumps((function, job))
                pending[self._executor.submit(_in_worker, self._module, work)] = job
            if not pending:
                return
            for future in wait(pending, return_when=FIRST_COMPLETED).done:
                yield pending.pop(future), future.result()


@contextlib.contextmanager
def open_pool(
    workers: int = 1, scheduler: str | None = None, module: EnvModule | None = None
) -> Iterator[Pool]:
    """Each worker imports `module` before its first job."""
    whole_number("--workers", workers, least=1, most=1024)
    if scheduler is not None:
        if workers > 1:
            raise ValueError(
                "Give --workers or --scheduler, not both: a cluster has its own workers."
            )
        with _connect(scheduler) as client:
            in_flight = max(64, 4 * sum(client.nthreads().values()))
            yield Pool(client.get_executor(pure=False), in_flight, module)
    elif workers == 1:
        yield Pool()
    else:
        # Spawned, since a fork of a process with torch's threads can hang.
        context = multiprocessing.get_context("spawn")
        executor = ProcessPoolExecutor(workers, context, initializer=_follow_parent)
        try:
            yield Pool(executor, 2 * workers, module)
        except BrokenProcessPool:
            raise OSError(
                "A worker died. With --out, the same command goes on from here."
            ) from None
        finally:
            executor.shutdown(cancel_futures=True)


def _in_worker(module: EnvModule | None, work: bytes) -> Any:
    """The work stays pickled until the user's module is there, since it may name that."""
    if module:
        module.load()
    function, job = pickle.loads(work)
    return function(job)


def _connect(scheduler: str) -> Any:
    require_extra("cluster", "--scheduler")
    from distributed import Client

    try:
        return Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError):
        raise OSError(
            f"No Dask scheduler answers at {scheduler}; start one with `dask scheduler`, and "
            "pass the address that it prints."
        ) from None


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and exit with it even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.stdout = sys.stderr  # An agent's prints must not get into --json.
    parent: Any = multiprocessing.parent_process()

    def watch() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
