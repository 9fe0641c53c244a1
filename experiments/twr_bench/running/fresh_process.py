"""Running a benchmark's jobs in a process of their own, from a Dask worker.

A worker outlives a benchmark. It would keep the code and weights that it has loaded, and its
threads would share them. So each thread starts a process for each benchmark, and passes jobs on.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from pathlib import Path
from typing import IO, Any, cast

from twr_bench.running.collector import collect_less

# A benchmark that is killed cannot say that it is over.
_MOST_IDLE_SECONDS = 600
_processes: dict[tuple[str, int], subprocess.Popen[bytes]] = {}


def run_in_fresh_process(benchmark: str, home: Path, call: bytes) -> Any:
    """`call` is a pickled function. It runs in the folder `home`, if this machine has it."""
    key = benchmark, threading.get_ident()
    if key not in _processes or _processes[key].poll() is not None:
        _processes[key] = subprocess.Popen(
            [sys.executable, "-P", "-c", f"import {__name__} as module; module.serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            cwd=home if home.is_dir() else None,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(_library_folders())},
        )
    process = _processes[key]
    try:
        _send(call, cast(IO[bytes], process.stdin))
        answer, error = pickle.load(cast(IO[bytes], process.stdout))
    except (EOFError, OSError):
        raise OSError("A worker died. With --out, the same command goes on from here.") from None
    if error:
        raise error
    return answer


def end_processes(benchmark: str) -> None:
    for key in [key for key in list(_processes) if key[0] == benchmark]:
        with contextlib.suppress(OSError), _processes.pop(key) as process:
            process.kill()


def serve() -> None:
    """The process itself. It takes the pipes for its own, since an agent may print or read."""
    collect_less()
    jobs, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    waiting: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        with contextlib.suppress(EOFError):
            while True:
                waiting.put(pickle.load(jobs))
        os._exit(0)  # The worker has gone, so a job under way is of no use.

    threading.Thread(target=listen, daemon=True).start()
    while True:
        try:
            call = waiting.get(timeout=_MOST_IDLE_SECONDS)
        except queue.Empty:
            os._exit(0)
        try:
            _send((pickle.loads(call)(), None), answers)
        except Exception as error:
            _send((None, ValueError(f"On a worker: {error}")), answers)


def _library_folders() -> list[str]:
    """The worker's path, less the folder that it stands in, which could hide the user's modules."""
    return [folder for folder in sys.path if Path(folder).resolve() != Path.cwd()]


def _send(message: Any, pipe: IO[bytes]) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()
