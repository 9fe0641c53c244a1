"""For `twr speed`: what a user waits for in an env's step, a benchmark and a training run."""

import functools
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from twr_agents import with_control_actions
from twr_agents.extras import has_extra
from twr_agents.recipes import Recipe
from twr_bench.running import in_turns, use_one_thread
from twr_bench.training import Settings
from twr_gym.registration import DEFAULT_ENV_ID

# (what, the result, the figures behind it)
Rows = list[tuple[str, str, str]]

_BATTERY, _DEADLINE = "TwoWayRelayBattery-v0", "TwoWayRelayDeadline-v0"


def steps(quick: bool) -> Rows:
    """Over whole episodes with their resets, since the fading is drawn in blocks."""
    vector = functools.partial(gym.make_vec, num_envs=256, autoreset_mode="SameStep")
    envs = {
        "CartPole": (gym.make("CartPole-v1"), 2000),
        "One decision, in CartPole steps": (gym.make(DEFAULT_ENV_ID), 1000),
        "The same in a vector of 256": (vector(DEFAULT_ENV_ID), 8),
        "The same, Fair": (vector("TwoWayRelayFair-v0"), 100),
        "One step of Battery": (gym.make(_BATTERY), 300),
        "One step of Deadline": (gym.make(_DEADLINE), 200),
        "One step of Battery on controls": (with_control_actions(gym.make(_BATTERY)), 100),
        "One step of Deadline on controls": (with_control_actions(gym.make(_DEADLINE)), 100),
    }
    times = in_turns(3 if quick else 11, *(_stepping(*each) for each in envs.values()))
    counts = [count * getattr(env, "num_envs", 1) for env, count in envs.values()]
    (_, peer), *ours = zip(envs, 1e6 * np.divide(times, counts), strict=True)
    return [(name, f"{t / peer:.2f}", f"{t:.1f} µs, {peer:.1f} µs") for name, t in ours]


def _stepping(env: Any, count: int) -> Callable[[], None]:
    env.reset(seed=0)
    env.action_space.seed(0)
    is_single = isinstance(env, gym.Env)
    actions = [env.action_space.sample() for _ in range(count if is_single else 1)]

    def play() -> None:
        for step in range(count):
            _, _, terminated, truncated, _ = env.step(actions[step % len(actions)])
            if is_single and (terminated or truncated):
                env.reset()

    return play


def benchmarks(quick: bool) -> Rows:
    def bench(suite: str) -> None:
        command = [sys.executable, "-m", "twr_bench", "bench", "--suite", suite, "--agents", "epa"]
        subprocess.run(command + ["--instances", "8"] * quick, check=True, capture_output=True)

    suites = ["deadline"] if quick else ["battery", "deadline", "tracking"]
    runs = (functools.partial(bench, suite) for suite in ("paper", *suites))
    paper, *others = in_turns(1 if quick else 3, *runs)
    return [
        (
            f"twr bench of epa on {suite}, over paper",
            f"{t / paper:.1f}×",
            f"{t:.1f} s, {paper:.1f} s",
        )
        for suite, t in zip(suites, others, strict=True)
    ]


def validation(quick: bool) -> Rows:
    """Of the recipe whose steps are cheapest beside its task's references."""
    if not has_extra("rl"):
        return []
    from twr_bench.training import run as running

    use_one_thread()
    recipe = Recipe.of("ppo", "mlp", 1 if quick else None, vary=False)
    with tempfile.TemporaryDirectory() as folder:
        run = running.Run(Path(folder), Settings(recipe, 0, _BATTERY, {}, None), "cpu")
        list(run.train())
    spent, whole = run.validation_seconds, run.curve[-1].seconds
    name = f"Validation in {run.steps:,} steps of PPO on Battery"
    return [(name, f"{spent / whole:.0%}", f"{spent:.1f} s of {whole:.1f} s")]
