import json
import multiprocessing
import os
import shutil
import sys
import warnings
from dataclasses import dataclass
from unittest import mock

import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OMP_NUM_THREADS", "1")  # The test workers already fill the cores.

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@dataclass
class Finished:
    code: int
    out: str
    err: str

    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)

    def by_agent(self):
        return {row["agent"]: row for row in self.json()}

    def assert_refused(self, *words):
        assert self.code == 1
        assert self.err.startswith("Error: ")
        assert self.err.count("\n") == 1
        assert all(word in self.err for word in words), self.err


def pytest_collection_finish():
    from twr_bench.running import collect_less

    collect_less()


@pytest.fixture
def drawn():
    """Makes `twr` draw the plots of its pages and runs, which most tests never look at."""


@pytest.fixture
def spawned():
    """Makes `twr` start its workers as it does for users, and not from a ready process."""


def cut_waits(monkeypatch, wanted):
    from twr_bench.reports import figures, page
    from twr_bench.running import timing

    monkeypatch.setattr(timing, "_SECONDS", 0.002)
    if "drawn" not in wanted:
        monkeypatch.setattr(page, "_charts", lambda *_: [])
        monkeypatch.setattr(figures, "learning_curve_figure", lambda *_: mock.Mock())
    if "spawned" not in wanted and "forkserver" in multiprocessing.get_all_start_methods():
        ready = multiprocessing.get_context("forkserver")
        ready.set_forkserver_preload(["twr_bench.cli", "numba.np.arraymath", "numba.np.arrayobj"])
        stand_in = mock.Mock(wraps=multiprocessing, get_context=lambda _: ready)
        monkeypatch.setattr("twr_bench.running.executors.multiprocessing", stand_in)


@pytest.fixture
def twr(request, capsys, monkeypatch, tmp_path):
    """Runs the command in this process, in an empty folder."""
    from twr_bench.cli import main

    cut_waits(monkeypatch, request.fixturenames)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["twr", *map(str, arguments)])
        capsys.readouterr()
        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            with pytest.raises(SystemExit) as stop:
                main()
        return Finished(stop.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def brief(monkeypatch):
    """Makes `twr train` validate seldom, and on few instances."""
    from twr_agents.evaluation import Validation
    from twr_bench.training import run, schedule

    monkeypatch.setattr(schedule, "_MOST_VALIDATIONS", 1)
    monkeypatch.setattr(run, "Validation", lambda scenario, _: Validation(scenario, 1))


@pytest.fixture
def browse():
    """Opens a file in Chromium, offline. The test fails on any error, dialog or other request."""
    from playwright.sync_api import sync_playwright

    names = "chromium", "chromium-browser", "google-chrome"
    chromium = next(filter(None, map(shutil.which, names)), None)
    if chromium is None:
        pytest.skip("needs Chromium on the PATH")
    faults = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        page = browser.new_page(offline=True, viewport={"width": 1280, "height": 800})
        page.on("dialog", lambda dialog: (faults.append("dialog"), dialog.dismiss()))
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda asked: asked.url.startswith("file:") or faults.append(asked.url))
        yield lambda path: page.goto(path.absolute().as_uri()) and page
    assert faults == []
