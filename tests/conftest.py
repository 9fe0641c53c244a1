import json
import os
import sys
import warnings
from dataclasses import dataclass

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


@pytest.fixture
def twr(capsys, monkeypatch, tmp_path):
    """Runs the command in this process, in an empty folder."""
    from twr_bench.cli import main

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
    from twr_bench.training import run

    monkeypatch.setattr(run, "_VALIDATIONS", 1)
    monkeypatch.setattr(run, "Validation", lambda scenario: Validation(scenario, 1))
