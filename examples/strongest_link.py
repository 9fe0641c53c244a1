"""An agent from outside twr-gym: a rule of thumb in a few lines.

From this folder:

    twr bench --agents epa,strongest-link=strongest_link.py:agent
"""

from typing import Any

import numpy as np

import twr_agents
import twr_gym


def allocate(problem: twr_gym.Problem) -> twr_gym.Allocation:
    """Each subcarrier is paired with itself, and goes to the link whose weaker hop is best."""
    _, relays, subcarriers = problem.shape
    quality = np.minimum(problem.ms_gain, problem.bs_gain)
    user, relay = np.divmod(quality.reshape(-1, subcarriers).argmax(axis=0), relays)
    power = problem.relay_power[relay] / np.bincount(relay)[relay]
    return twr_gym.Allocation(np.arange(subcarriers), user, relay, power)


def agent(env: Any) -> twr_agents.Allocator:
    return twr_agents.Allocator(env, allocate)
