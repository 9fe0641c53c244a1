"""Where work runs: in this process, in local worker processes, or on a Dask cluster."""

import contextlib
import itertools
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import cloudpickle

from twr_agents.extras import require_extra
from twr_bench.outside import USERS_CODE, EnvModule
from twr_bench.running.collector import collect_less
from twr_bench.running.fresh_process import end_processes, run_in_fresh_process
from twr_gym.numerics import whole_number

Job = TypeVar("Job")
Answer = TypeVar("Answer")

_PATIENCE_SECONDS = 2


class Pool:
    """Runs jobs, a bounded number at a time, so memory does not grow with their count.

    Args:
        submit: Starts a pickled function somewhere. Without it, jobs run in this process.
        on_wait: Called every few seconds in which no job has finished.
    """

    def __init__(
        self,
        submit: Callable[[bytes], Future] | None = None,
        in_flight: int = 1,
        module: EnvModule | None = None,
        on_wait: Callable[[], None] = lambda: None,
    ) -> None:
        self._submit, self._in_flight, self._on_wait = submit, in_flight, on_wait
        self._module = module or EnvModule.of("")

    def run(
        self, function: Callable[[Job], Answer], jobs: Iterable[Job]
    ) -> Iterator[tuple[Job, Answer]]:
        """Each job with its answer, in the order in which they finish."""
        if self._submit is None:
            yield from ((job, function(job)) for job in jobs)
            return
        waiting = iter(jobs)
        pending: dict[Future[Answer], Job] = {}
        while True:
            for job in itertools.islice(waiting, self._in_flight - len(pending)):
                # Unlike pickle, it can send an object whose module has been imported again.
                work = cloudpickle.dumps((function, job))
                pending[self._submit(pickle.dumps(partial(_in_worker, self._module, work)))] = job
            if not pending:
                return
            while not (done := wait(pending, _PATIENCE_SECONDS, FIRST_COMPLETED).done):
                self._on_wait()
            for future in done:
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
        with _cluster_pool(scheduler, module) as pool:
            yield pool
    elif workers == 1:
        yield Pool()
    else:
        # Spawned, since a fork of a process with torch's threads can hang.
        context = multiprocessing.get_context("spawn")
        executor = ProcessPoolExecutor(workers, context, initializer=_follow_parent)
        try:
            yield Pool(lambda call: executor.submit(_call, call), 2 * workers, module)
        except BrokenProcessPool:
            raise OSError(
                "A worker died. With --out, the same command goes on from here."
            ) from None
        finally:
            executor.shutdown(cancel_futures=True)


@contextlib.contextmanager
def _cluster_pool(scheduler: str, module: EnvModule | None) -> Iterator[Pool]:
    benchmark, had_workers = uuid.uuid4().hex, True

    def warn_if_idle() -> None:
        """It goes on waiting, since a batch system may take minutes to start the workers."""
        nonlocal had_workers
        has_workers = bool(client.nthreads())
        if had_workers and not has_workers:
            warnings.warn(
                f"The scheduler has no worker, so this waits for one. Start one with `dask worker "
                f"{scheduler}`, or stop with Ctrl-C.",
                stacklevel=2,
            )
        had_workers = has_workers

    with _connect(scheduler) as client:
        executor = client.get_executor(pure=False)
        submit = partial(executor.submit, run_in_fresh_process, benchmark, Path.cwd())
        try:
            yield Pool(submit, max(64, 4 * sum(client.nthreads().values())), module, warn_if_idle)
        finally:
            executor.shutdown(wait=False)
            with contextlib.suppress(Exception):  # If the cluster has gone, so have they.
                client.run(end_processes, benchmark, on_error="ignore")


def _call(function: bytes) -> Any:
    return pickle.loads(function)()


def _in_worker(module: EnvModule, work: bytes) -> Any:
    """The work stays pickled until the user's module is there, since it may name that."""
    USERS_CODE.begin(module)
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
    collect_less()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.stdout = sys.stderr  # An agent's prints must not get into --json.
    parent: Any = multiprocessing.parent_process()

    def watch() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
