"""What a person at a terminal sees of long work, and that Ctrl-C ends it."""

import contextlib
import gc
import os
import signal
import subprocess
import sys

import numpy as np
import pytest

from twr_gym.numerics.jit import kernel

pty = pytest.importorskip("pty")

PRELUDE = """
import signal, gymnasium as gym, twr_agents
signal.signal(signal.SIGINT, signal.default_int_handler)
def problems(count=1, **keywords):
    envs = gym.make_vec("TwoWayRelay-v0", count, **keywords)
    envs.reset(seed=3)
    return envs.get_attr("problem")
"""


def interrupted_at(words, code, **variables):
    """What the code wrote to a terminal, if Ctrl-C comes once it has written the words."""
    ours, theirs = pty.openpty()
    command, shown = [sys.executable, "-c", PRELUDE + code], b""
    with subprocess.Popen(command, stderr=theirs, env=os.environ | variables) as process:
        os.close(theirs)
        try:
            while words.encode() not in shown:
                shown += os.read(ours, 4096)
            process.send_signal(signal.SIGINT)
            assert (
                process.wait(timeout=60) == -signal.SIGINT
            )  # Left alone, it would take far longer.
            with contextlib.suppress(OSError):
                shown += os.read(ours, 2**16)
        finally:
            process.kill()
            os.close(ours)
    return shown.decode()


@pytest.mark.parametrize(
    ("words", "code"),
    [
        (", gap ", "twr_agents.solve(*problems(taps=1), tolerance=1e-9)"),
        ("0 of 4 done", "twr_agents.solve_many(problems(4, taps=1), workers=2, tolerance=1e-9)"),
        (
            "Solving: ",
            "twr_agents.solve(*problems(users=250, relays=64, subcarriers=256), tolerance=1e-9)",
        ),
    ],
    ids=["proof", "workers", "large"],
)
def test_a_long_solve_shows_progress_and_can_be_ended(words, code):
    assert words in interrupted_at(words, code)


def test_the_first_use_says_once_that_it_compiles(tmp_path):
    code = "twr_agents.solve(*problems(taps=1), tolerance=1e-9)"
    shown = interrupted_at("is compiling", code, NUMBA_CACHE_DIR=str(tmp_path))
    assert shown.count("is compiling") == 1


def test_without_a_terminal_nothing_is_written():
    code = PRELUDE + "twr_agents.solve(*problems(taps=1), tolerance=1e-9, time_limit=1.3)"
    finished = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True)
    assert finished.stdout + finished.stderr == b""


def test_compiling_leaves_the_interpreter_as_it_was():
    scope, hook = {}, sys.unraisablehook
    exec("def inner(a): return a[0]\ndef outer(a): return inner(a) + 1", scope)  # Never cached.
    scope["inner"] = kernel(scope["inner"])
    assert kernel(scope["outer"])(np.ones(1)) == 2
    assert (gc.isenabled(), sys.unraisablehook) == (True, hook)
