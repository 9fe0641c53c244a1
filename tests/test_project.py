"""The public surface and the optional dependencies."""

import os
import re
import subprocess
import sys
import tomllib

import pytest

import twr_gym
from support import ROOT


def python(code, **variables):
    finished = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env=os.environ | variables
    )
    assert finished.returncode == 0, finished.stderr
    return finished.stdout + finished.stderr


def test_the_command_prints_its_version(twr):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert twr("--version").out == f"twr-gym {project['version']}\n"


def test_the_public_names():
    assert twr_gym.__all__ == [
        "Allocation",
        "ChannelGenerator",
        "Episodes",
        "Metric",
        "Problem",
        "Scenario",
        "Task",
        "Transmission",
        "load_problems",
        "register_task",
    ]


def test_importing_loads_nothing_heavy():
    heavy = {"torch", "matplotlib", "h5py", "pandas"}
    python(f"import sys, twr_bench.cli; assert not {heavy} & set(sys.modules)")


def test_without_the_extras_the_classical_parts_work_and_the_rest_name_them(tmp_path):
    output = python(f"""
import contextlib, sys
sys.modules.update(dict.fromkeys(["torch", "stable_baselines3", "cvxpy", "distributed"]))
import twr_agents
from twr_agents import *
assert solve and not hasattr(twr_agents, "RelayPPO") and "RelayPPO" not in dir()
for line in ["from twr_agents import RelayPPO", "twr_agents.RelayPPO"]:
    try:
        exec(line)
    except ImportError if "import" in line else AttributeError as error:
        print(error)
from twr_bench.cli import main
for line in ["bench --instances 2", "bench --instances 2 --agents relaynet", "speed",
             "train --out {tmp_path.as_posix()}/run", "bench --scheduler tcp://127.0.0.1:1"]:
    sys.argv = ["twr", *line.split()]
    with contextlib.suppress(SystemExit):
        main()
""")
    assert "epa-refined" in output
    assert re.findall(r"twr-gym\[(\w+)\]", output) == ["rl", "rl", "rl", "dev", "rl", "cluster"]


def test_kernels_compile_where_no_cache_can_be_written():
    output = python("""
import tempfile, numba
def refuse(*_, **__): raise PermissionError
tempfile.TemporaryFile = refuse  # How numba tries each folder.
import twr_gym
print(twr_gym.physics.rates.score.stats.cache_path)
print(twr_gym.Problem([[3]], [[[2]]], 1, 1, 3).rate(twr_gym.Allocation([0], [0], [0], [3])))
""").split()
    assert output[0] == "None"
    assert 4 ** float(output[1]) == pytest.approx(2.2 * 2.5)
