"""What happens around a kernel's first compilation, which takes seconds."""

import contextlib
import gc
import multiprocessing
import sys
from collections.abc import Callable
from typing import Any

from numba.core import event

_NOTICE = "twr-gym is compiling its kernels. This is done once, and takes up to half a minute."


def has_terminal() -> bool:
    """Whether a person is watching this process, so that a word on stderr is welcome."""
    is_worker = multiprocessing.parent_process() is not None
    return not is_worker and bool(sys.stderr) and sys.stderr.isatty()


class _Compilations(event.Listener):
    """Numba calls this only for code that it has not found in the cache, and one at a time."""

    def __init__(self) -> None:
        self._has_spoken = False
        self._under_way: list[contextlib.ExitStack] = []  # A kernel may call another.

    def on_start(self, compilation: Any) -> None:
        if not _is_ours(compilation):
            return
        self._under_way.append(changes := contextlib.ExitStack())
        if not self._has_spoken and has_terminal():
            self._has_spoken = True
            print(_NOTICE, file=sys.stderr, flush=True)
        # The compiler makes millions of objects, and collecting costs a tenth of its time.
        if gc.isenabled():
            changes.callback(gc.enable)
            gc.disable()
        rescue = _LostInterrupts(sys.unraisablehook)
        changes.callback(setattr, sys, "unraisablehook", sys.unraisablehook)
        sys.unraisablehook = rescue.catch
        changes.enter_context(event.install_listener("numba:run_pass", rescue))

    def on_end(self, compilation: Any) -> None:
        if _is_ours(compilation):
            self._under_way.pop().close()


class _LostInterrupts(event.Listener):
    """Ctrl-C is dropped if it lands in a callback from LLVM. This raises it at the next step."""

    def __init__(self, usual_hook: Callable[[Any], Any]) -> None:
        self._usual_hook, self._is_pending = usual_hook, False

    def catch(self, dropped: Any) -> None:
        if dropped.exc_type is KeyboardInterrupt:
            self._is_pending = True
        else:
            self._usual_hook(dropped)

    def on_start(self, step: Any) -> None:
        if self._is_pending:
            self._is_pending = False
            raise KeyboardInterrupt

    on_end = on_start


def _is_ours(compilation: Any) -> bool:
    return getattr(compilation.data["dispatcher"].py_func, "is_twr_kernel", False)


event.register("numba:compile", _Compilations())
