"""Rewards measured against the oracle."""

import itertools
from typing import Any, Literal

import gymnasium as gym
import numpy as np

from twr_agents.inspection import Witness, scenario_of
from twr_agents.oracle import solve_many
from twr_agents.wrappers.adapters import EnvAdapter
from twr_agents.wrappers.change import Change, Turn
from twr_agents.wrappers.wrapping import wrap
from twr_gym.numerics import Floats, one_of, whole_number

Measure = Literal["share", "regret"]


def with_oracle_reward(env: Any, reward: Measure = "share", workers: int = 1) -> Any:
    """Reward the rate as a share of the oracle's on the true channel, at one solve a step.

    Apply it before any wrapper that changes the reward.

    Args:
        env: A Gymnasium env or vector env, or an SB3 ``VecEnv``.
        reward: ``"regret"`` gives the rate less the oracle's, so that more is still better.
        workers: Threads that share a vector env's solves.
    """
    change = OracleYardstick(env, reward, workers)
    return OracleReward(env, reward) if isinstance(env, gym.Env) else wrap(env, change)


class OracleYardstick(Change):
    _witness = Witness()

    def __init__(self, env: Any, measure: Measure, workers: int = 1) -> None:
        one_of("reward", measure, ("share", "regret"))
        scenario = scenario_of(env)
        if not scenario.task.is_solved_by_oracle:
            raise ValueError(
                f"The reward of the task {scenario.objective!r} is not a rate that the oracle "
                "maximises, so it has no share of the oracle's. Train on the env's own reward."
            )
        self._measure, self._workers = measure, whole_number("workers", workers, least=1)
        self._witness = Witness(
            env,
            "They are no longer rates, so their comparison with the oracle's is wrong. Apply "
            "with_oracle_reward first, as in VecNormalize(with_oracle_reward(env)).",
        )

    def yardsticks(self, turn: Turn) -> Floats:
        problems, best = (
            itertools.compress(turn.problems(), turn.acting),
            np.zeros(len(turn.acting)),
        )
        best[turn.acting] = [found.rate for found in solve_many(problems, workers=self._workers)]
        return best

    def rewards(self, rewards: Floats, yardsticks: Floats) -> Floats:
        self._witness.check_rewards(rewards, acted=yardsticks > 0)
        if self._measure == "regret":
            return rewards - yardsticks
        return np.divide(rewards, yardsticks, out=np.ones(len(rewards)), where=yardsticks > 0)


class OracleReward(EnvAdapter, gym.utils.RecordConstructorArgs):
    """The form that an env's spec can name and make again."""

    def __init__(self, env: gym.Env, reward: Measure) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, reward=reward)
        super().__init__(env, OracleYardstick(env, reward))
