"""Workers, a real Dask cluster on 127.0.0.1, and runs that are killed."""

import contextlib
import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from support import EFFICIENT, ROOT
from twr_bench.scoring.results import Result

RUN = "bench", "--suite", "small", "--instances", "350", "--agents", "rra,gated.py:Gated"

# While the file "gate" exists, the first process to reach its 150th decision waits there.
GATED = """
import os, pathlib, time
import numpy as np

HERE = pathlib.Path(__file__).parent

class Gated:
    def __init__(self, env):
        self.calls = 0

    def predict(self, observation, *_, **__):
        self.calls += 1
        with (HERE / "calls").open("a") as log:
            log.write(".")
        if self.calls == 150 and (HERE / "gate").exists():
            (HERE / "gate").write_text(str(os.getpid()))
            (HERE / "gate").rename(HERE / "waiting")
            time.sleep(120)
        return np.tanh(observation[:48]), None
"""


@contextlib.contextmanager
def process(*arguments):
    with subprocess.Popen([sys.executable, "-m", *arguments], stdout=subprocess.DEVNULL) as started:
        try:
            yield started
        finally:
            started.kill()


def wait_for(name):
    deadline = time.monotonic() + 120
    while not (Path(name).exists() and Path(name).read_text()):
        assert time.monotonic() < deadline, f"{name} never appeared"
        time.sleep(0.05)
    return Path(name).read_text()


def rates(folder):
    results = map(Result.read, Path(folder).glob("*.json"))
    return {result.agent: result.scores["rate"] for result in results}


@pytest.fixture
def serial(twr):
    Path("gated.py").write_text(GATED)
    assert twr(*RUN, "--out", "serial").code == 0
    assert len(rates("serial")) == 3
    return rates("serial")


def test_two_workers_give_the_same_rates(twr, serial):
    assert twr(*RUN, "--out", "two", "--workers", 2).code == 0
    np.testing.assert_equal(rates("two"), serial)


def test_a_killed_run_resumes_from_its_chunks(twr, serial):
    Path("gate").touch()
    with process("twr_bench", *RUN, "--out", "killed"):
        wait_for("waiting")
    Path("calls").write_text("")
    assert twr(*RUN, "--out", "killed").code == 0
    np.testing.assert_equal(rates("killed"), serial)
    assert 250 <= len(Path("calls").read_text()) < 350  # The first chunk of 100 was kept.
    assert not Path("killed/.chunks").exists()


def test_a_dask_run_gives_the_same_rates_even_when_it_loses_a_worker(twr, serial):
    from distributed import Client

    local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    with contextlib.ExitStack() as stack:
        stack.enter_context(
            process("dask", "scheduler", "--port", "0", "--scheduler-file", "at", *local)
        )
        address = json.loads(wait_for("at"))["address"]
        worker = "dask", "worker", address, "--nthreads", "1", "--no-nanny", *local
        workers = {str(w.pid): w for w in (stack.enter_context(process(*worker)) for _ in range(2))}
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)

        Path("task").mkdir()  # The workers stand elsewhere, and have not seen this module.
        shutil.copy(ROOT / "examples/energy_efficiency.py", "task")
        outside = "bench", "--env", EFFICIENT, "--instances", 3, "--agents", "oracle-efficient"
        with contextlib.chdir("task"):
            assert twr(*outside, "--out", "../far", "--scheduler", address).code == 0
            assert twr(*outside, "--out", "../near").code == 0
        np.testing.assert_equal(rates("far"), rates("near"))

        Path("gate").touch()
        run = stack.enter_context(
            process("twr_bench", *RUN, "--out", "dask", "--scheduler", address)
        )
        workers[wait_for("waiting")].kill()
        assert run.wait(timeout=120) == 0
    np.testing.assert_equal(rates("dask"), serial)
