"""Trains every published entry but the shipped weights, and scores all: `make results`.

Everything goes into runs/results first, so the same command resumes. At the end, the new result
files replace those of the same names in experiments/results, and the package gets the oracle's
scores and the bounds. Times are part of the results, so leave the machine idle.
"""

import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from twr_bench.scoring import Result, ship

WORK, PUBLISHED = Path("runs/results"), Path("experiments/results")
PRETRAINED = Path("agents/twr_agents/pretrained")


class Entry(NamedTuple):
    """An agent that is trained for the leaderboard.

    Attributes:
        options: Those of `twr train`.
        shipped: The shipped weights that are its seed 0, if any.
        also_on: Further suites on which it is scored.
    """

    suite: str
    name: str
    options: str
    seeds: int = 1
    filler: str = ""
    shipped: str = ""
    also_on: tuple[str, ...] = ()

    @property
    def folders(self) -> list[Path]:
        own = [WORK / self.suite / f"{self.name}-{seed}" for seed in range(self.seeds)]
        return [PRETRAINED / self.shipped, *own[1:]] if self.shipped else own


_RELAY_PPO = "--algo ppo --policy relay --steps 100000"
_REGRESSION = "--algo regression --env TwoWayRelayTracking-v0 --vary"
_GRADIENT = "--algo gradient --policy relay"
TRAINED = [
    Entry(
        "paper",
        "relaynet-with-feedback",
        "--algo imitation --policy feedback --steps 180000 --vary",
        seeds=3,
        shipped="relaynet",
        also_on=("small", "large", "3gpp-etu"),
    ),
    Entry(
        "fair",
        "relaynet-fine-tuned",
        f"{_GRADIENT} --steps 8000 --env TwoWayRelayFair-v0 --init relaynet",
        seeds=3,
        shipped="relaynet-fair",
    ),
    Entry(
        "delayed",
        "relaynet-by-gradient",
        f"{_GRADIENT} --steps 120000 --env TwoWayRelayDelayed-v0",
        seeds=3,
    ),
    Entry("paper", "relay-ppo-100k-steps", _RELAY_PPO, seeds=3),
    Entry("fair", "relay-ppo-100k-steps", f"{_RELAY_PPO} --env TwoWayRelayFair-v0", seeds=3),
    Entry("delayed", "relay-ppo-100k-steps", f"{_RELAY_PPO} --env TwoWayRelayDelayed-v0", seeds=3),
    Entry("tracking", "predictor-by-regression", _REGRESSION, seeds=3, shipped="prediction"),
    Entry("paper", "relaynet-by-gradient", _GRADIENT),
    Entry("paper", "relaynet-by-imitation", "--algo imitation --policy relay"),
    Entry("paper", "stock-ppo", "--algo ppo", seeds=3),
    Entry("paper", "stock-sac", "--algo sac", seeds=3),
    Entry("paper", "stock-ppo-on-prices", "--algo ppo --policy prices"),
]
for _task in ("battery", "deadline", "tracking"):
    _env = f"--env TwoWayRelay{_task.capitalize()}-v0"
    _relay, _control = f"--policy relay --steps 150000 {_env}", f"--policy control {_env}"
    TRAINED.append(Entry(_task, "relay-ppo-150k-steps", f"--algo ppo {_relay}", seeds=3))
    if _task != "tracking":
        _off_policy = f"{_control} --steps {200_000 if _task == 'battery' else 400_000}"
        _es = f"--algo es {_control} --vary"
        TRAINED += [
            Entry(_task, "es-on-controls+oracle", _es, 3, "+oracle", shipped=f"control-{_task}"),
            Entry(_task, "stock-ppo-on-controls", f"--algo ppo {_control}"),
            Entry(_task, "stock-sac-on-controls", f"--algo sac {_off_policy}", seeds=3),
            Entry(_task, "stock-td3-on-controls", f"--algo td3 {_off_policy}", seeds=3),
        ]

_ONE_SLOT = "oracle,oracle-quick,epa,epa-refined,greedy,rra,relaynet,relay-ppo"
_CONTROL = (
    "oracle,oracle-quick,epa,paced,lyapunov,lookahead,dp,learned-control,learned-control-relaynet,"
    "lyapunov+oracle,lookahead+oracle,dp+oracle"
)
_SWEPT = "oracle,paced,lyapunov,lookahead,dp,learned-control"
SHIPPED = {
    "paper": f"{_ONE_SLOT},dual-subgradient",
    "small": _ONE_SLOT,
    "large": _ONE_SLOT,
    "3gpp-etu": _ONE_SLOT,
    "sweep": _ONE_SLOT,
    "fair": f"{_ONE_SLOT},oracle-sum-rate",
    "delayed": f"{_ONE_SLOT},oracle-expected",
    "battery": _CONTROL,
    "deadline": _CONTROL,
    "capacities": _SWEPT,
    "deadlines": _SWEPT,
    "tracking": "oracle,oracle-quick,epa,oracle-expected,relaynet,oracle-predicted,"
    "learned-prediction,learned-prediction-relaynet",
}


def agents_of(suite: str) -> list[str]:
    trained = (entry for entry in TRAINED if suite in (entry.suite, *entry.also_on))
    named = [
        f"{entry.name}={folder.as_posix()}{entry.filler}"
        for entry in trained
        for folder in entry.folders
    ]
    return SHIPPED[suite].split(",") + named


def twr(*arguments: object) -> None:
    command = [sys.executable, "-m", "twr_bench", *map(str, arguments)]
    if code := subprocess.run(command).returncode:
        sys.exit(code)


def train() -> None:
    for entry in TRAINED:
        for seed, folder in enumerate(entry.folders):
            if folder.parent == PRETRAINED:
                continue
            resume = ["--resume"] if (folder / "run.json").exists() else []
            options = shlex.split(entry.options)
            twr("train", *options, "--seed", seed, "--device", "cpu", "--out", folder, *resume)


def score() -> None:
    """Decisions are timed while the workers wait, so two of them do no harm."""
    for suite in SHIPPED:
        agents = ",".join(agents_of(suite))
        options = "--recompute", "--workers", 2, "--out", WORK / "scores" / suite
        twr("bench", "--suite", suite, "--agents", agents, *options)
    for path in WORK.glob("scores/*/*.result.json"):
        shutil.copy(path, PUBLISHED)
    for path in WORK.glob("scores/*/*.oracle.result.json"):
        ship(Result.read(path))


if __name__ == "__main__":
    if WORK.exists():
        print(f"Going on from {WORK}; remove it to start afresh.", file=sys.stderr)
    train()
    score()
