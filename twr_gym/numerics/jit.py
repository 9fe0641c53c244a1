"""How this project compiles numerical code with numba.

Compiled code never allocates: Python passes in every array, scratch space included. That lets
reference counting be switched off, which shortens both compilation and inner loops. It also
keeps to plain loops, since array expressions take seconds each to compile.
"""

import functools
import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.extending import lower_builtin, register_jitable, type_callable

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_OPTIONS["fastmath"] = {"contract"}  # Fused multiply-add only: infinities and order are kept.
_compiled_files: set[str] = set()


def kernel(function: Function) -> Function:
    """Compiled code that Python calls. It releases the GIL, and is cached where a folder allows.

    Threads over kernels replace ``parallel=True``, which kills forked workers.
    """
    # Numba notices edits to a kernel's own file only. It names the cache after the function,
    # so a digest in that name also retires the cache when anything else in it has changed.
    _compiled_files.add(inspect.getfile(function))
    digest = hashlib.blake2b(_read(__file__), digest_size=6)
    for path, names in sorted(_compiled_modules(function, {}).items()):
        digest.update(_read(path))
        for name, value in names.items():
            digest.update(b"" if name.startswith("__") else _frozen_value(value))
    function.__qualname__ += f"_{digest.hexdigest()}"
    vars(function)["is_twr_kernel"] = True  # For `compiling`.
    try:
        return numba.njit(function, cache=True, nogil=True, **_OPTIONS)
    except RuntimeError:  # Nowhere to write a cache: compile in every process.
        return numba.njit(function, nogil=True, **_OPTIONS)


def routine(function: Function, **options: Any) -> Function:
    """Compiled into the kernels that call it. Called from Python, it stays plain Python."""
    _compiled_files.add(inspect.getfile(function))
    return register_jitable(**_OPTIONS, **options)(function)


def inlined(function: Function) -> Function:
    """A scalar routine that is pasted into its callers' loops, so that they can vectorise."""
    return routine(function, forceinline=True)


def section(function: Function) -> Function:
    """A part of its only caller, named for the reader's sake.

    It is compiled once, within that caller. A routine is compiled alone, and again in each level
    of the calls above it.
    """
    _compiled_files.add(inspect.getfile(function))
    return numba.njit(function, inline="always", **_OPTIONS)


@inlined
def unsigned(index: Any) -> Any:
    """An index that numba need not test for a negative value."""
    return np.uint64(index)


def keep_small() -> None:
    """Call this first in compiled code whose loops are short or irregular.

    They are then neither vectorised nor unrolled, which would only lengthen the compilation.
    """


@type_callable(keep_small)
def _type_keep_small(context: Any) -> Any:
    return lambda: numba.none


@lower_builtin(keep_small)
def _lower_keep_small(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    for attribute in ("optsize", "noinline"):
        builder.function.attributes.add(attribute)
    return context.get_dummy_value()


def _compiled_modules(
    function: Callable[..., Any], found: dict[str, dict[str, Any]]
) -> dict[str, dict[str, Any]]:
    """The globals of a function, and of the compiled code that those name in turn, by file."""
    found[inspect.getfile(function)] = function.__globals__
    for value in function.__globals__.values():
        callee = value.py_func if numba.extending.is_jitted(value) else value
        if inspect.isfunction(callee) and inspect.getfile(callee) in _compiled_files - found.keys():
            _compiled_modules(callee, found)
    return found


def _frozen_value(value: Any) -> bytes:
    """What numba compiles in of a global, which may come from any file."""
    if isinstance(value, np.ndarray):
        return value.tobytes()
    if isinstance(value, tuple):
        return b"(%b)" % b"".join(map(_frozen_value, value))
    if isinstance(value, int | float | str | np.generic):
        return f"{value!r},".encode()
    is_record = isinstance(value, type) and issubclass(value, tuple)
    return _frozen_value(getattr(value, "_fields", ())) if is_record else b""


@functools.cache
def _read(path: str) -> bytes:
    return Path(path).read_bytes() if Path(path).is_file() else b""
