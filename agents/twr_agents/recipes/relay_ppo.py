"""Model-free PPO with RelayPolicy. Groups of envs try the same instance: see `groups`."""

from stable_baselines3 import PPO

from twr_agents.networks import RelayNetAgent
from twr_agents.pacing import instances_per_update
from twr_agents.recipes.learner import Setup
from twr_agents.recipes.sb3_learner import SB3Learner
from twr_agents.sb3 import GroupedRolloutBuffer, RelayPolicy, RelayVecEnv

# With no critic, a discounted return sees only as far as its rollout does.
_LONGEST_ROLLOUT = 256


def relay_ppo(setup: Setup) -> SB3Learner:
    scenario, init = setup.scenario, setup.init
    # Where actions have consequences a group drifts apart, and each env costs a forward pass.
    group = 32 if scenario.slots == 1 or scenario.task.is_solved_by_oracle else 4
    envs = group * max(1, instances_per_update(scenario) // 2)
    learner = SB3Learner(
        PPO,
        RelayVecEnv(scenario, envs),
        setup,
        peak_rate=3e-3 if init is None else 2e-4,
        group=group,
        policy=RelayPolicy,
        policy_kwargs={
            **(init.architecture if init else {}),
            "log_std_init": -0.7 if init is None else -1.6,
            "optimizer_kwargs": {"betas": (0.9, 0.99), "fused": True},
        },
        rollout_buffer_class=GroupedRolloutBuffer,
        rollout_buffer_kwargs={"group": group},
        n_steps=min(scenario.slots, _LONGEST_ROLLOUT) if setup.discount else 2,
        batch_size=envs,
        n_epochs=1,
        clip_range=0.5,
        ent_coef=3e-3 if init is None else 0.0,
        vf_coef=0.0,
        normalize_advantage=False,
    )
    network = learner.model = learner.algorithm.policy.network
    if init:
        network.load_state_dict(init.state_dict())
    learner.architecture = {"kind": "relaynet", **network.architecture}
    learner.agent = RelayNetAgent(scenario, network)
    return learner
