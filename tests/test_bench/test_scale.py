"""Workers, a real Dask cluster on 127.0.0.1, and runs that are killed."""

import contextlib
import shutil
from pathlib import Path

import numpy as np
import pytest

from clusters import cluster, process, wait_for
from support import EFFICIENT, ROOT
from twr_bench.scoring.results import Result

RUN = "bench", "--suite", "small", "--instances", "350", "--agents", "rra,gated.py:Gated"

# While the file "gate" exists, the process that makes the 150th decision waits there.
GATED = """
import contextlib, os, pathlib, time
import numpy as np

HERE = pathlib.Path(__file__).parent

class Gated:
    def __init__(self, env):
        pass

    def predict(self, observation, *_, **__):
        with (HERE / "calls").open("a") as log:
            log.write(".")
        if (HERE / "calls").stat().st_size >= 150:
            with contextlib.suppress(FileNotFoundError):  # Only one of two workers can take it.
                (HERE / "gate").rename(HERE / "waiting")
                (HERE / "waiting").write_text(str(os.getppid()))
                time.sleep(120)
        return np.tanh(observation[:48]), None
"""


def rates(folder):
    results = map(Result.read, Path(folder).glob("*.json"))
    return {result.agent: result.scores["rate"] for result in results}


@pytest.fixture
def serial(twr):
    Path("gated.py").write_text(GATED)
    assert twr(*RUN, "--out", "serial").code == 0
    assert len(rates("serial")) == 3
    return rates("serial")


def test_two_workers_give_the_same_rates(twr, serial, spawned):
    assert twr(*RUN, "--out", "two", "--workers", 2).code == 0
    np.testing.assert_equal(rates("two"), serial)


def test_a_killed_run_resumes_from_its_chunks(twr, serial):
    Path("calls").unlink()
    Path("gate").touch()
    with process("twr_bench", *RUN, "--out", "killed"):
        wait_for("waiting")
    Path("calls").write_text("")
    assert twr(*RUN, "--out", "killed").code == 0
    np.testing.assert_equal(rates("killed"), serial)
    assert 250 <= len(Path("calls").read_text()) < 350  # The first chunk of 100 was kept.
    assert not Path("killed/.chunks").exists()


def test_a_dask_run_gives_the_same_rates_even_when_it_loses_a_worker(twr, serial):
    with contextlib.ExitStack() as stack:
        address, workers = stack.enter_context(cluster(workers=2, threads=1))
        Path("task").mkdir()  # The workers stand elsewhere, and have not seen this module.
        shutil.copy(ROOT / "examples/energy_efficiency.py", "task")
        outside = "bench", "--env", EFFICIENT, "--instances", 3, "--agents", "oracle-efficient"
        with contextlib.chdir("task"):
            assert twr(*outside, "--out", "../far", "--scheduler", address).code == 0
            assert twr(*outside, "--out", "../near").code == 0
        np.testing.assert_equal(rates("far"), rates("near"))

        Path("calls").unlink()
        Path("gate").touch()
        run = stack.enter_context(
            process("twr_bench", *RUN, "--out", "dask", "--scheduler", address)
        )
        workers[wait_for("waiting")].kill()
        assert run.wait(timeout=120) == 0
    np.testing.assert_equal(rates("dask"), serial)
