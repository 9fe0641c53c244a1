"""What happens around a kernel's first compilation, which takes seconds."""

import gc
import multiprocessing
import sys
from typing import Any

from numba.core import event

_NOTICE = "twr-gym is compiling its kernels. This is done once, and takes up to half a minute."


def has_terminal() -> bool:
    """Whether a person is watching this process, so that a word on stderr is welcome."""
    is_worker = multiprocessing.parent_process() is not None
    return not is_worker and bool(sys.stderr) and sys.stderr.isatty()


class _Listener(event.Listener):
    """Numba calls it only for code that it has not found in the cache."""

    def __init__(self) -> None:
        self._has_spoken = self._was_collecting = False

    def on_start(self, compilation: Any) -> None:
        if not _is_ours(compilation):
            return
        if not self._has_spoken and has_terminal():
            self._has_spoken = True
            print(_NOTICE, file=sys.stderr, flush=True)
        # The compiler makes millions of objects, and collecting costs a tenth of its time.
        self._was_collecting = gc.isenabled()
        gc.disable()

    def on_end(self, compilation: Any) -> None:
        if _is_ours(compilation) and self._was_collecting:
            gc.enable()


def _is_ours(compilation: Any) -> bool:
    return getattr(compilation.data["dispatcher"].py_func, "is_twr_kernel", False)


event.register("numba:compile", _Listener())
