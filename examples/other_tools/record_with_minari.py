"""Record the oracle as a Minari data set, for imitation or offline RL: `make minari`."""

from typing import Any

import gymnasium as gym
import minari
import numpy as np

import twr_agents

NAME, EPISODES = "twr/oracle-v0", 200

env = gym.make("TwoWayRelay-v0")
env.reset()
NO_INFO = {name: 0 * value for name, value in env.step(env.action_space.sample())[4].items()}


class InfoAtReset(minari.StepDataCallback):
    """Minari needs the same keys in every info, and ours is empty until something has been sent."""

    def __call__(self, *args: Any, info: dict[str, Any], **kwargs: Any) -> Any:
        return super().__call__(*args, info=info or NO_INFO, **kwargs)


oracle = twr_agents.make_agent("oracle", env)
recorder = minari.DataCollector(env, step_data_callback=InfoAtReset, record_infos=True)
for seed in range(EPISODES):
    observation, _ = recorder.reset(seed=seed)
    is_over = False
    while not is_over:
        observation, _, terminated, truncated, _ = recorder.step(oracle.predict(observation)[0])
        is_over = terminated or truncated
recorder.create_dataset(NAME, eval_env=env, algorithm_name="oracle", description=__doc__)

# The data set names its env, and the first episode plays again to the same rate.
dataset = minari.load_dataset(NAME)
again = dataset.recover_environment()
again.reset(seed=0)
assert np.isclose(again.step(dataset[0].actions[0])[1], dataset[0].rewards[0])
mean = np.mean([episode.rewards.sum() for episode in dataset])
print(f"Recorded {dataset.total_episodes} episodes, with a mean rate of {mean:.2f} bit/s/Hz.")
