# RL Zoo's settings for --algo ppo on twr-gym. `make rl-zoo` shows the command.

TwoWayRelay-v0: &relay-policy
  policy: twr_agents.RelayPolicy
  # Instances differ tenfold in rate, so the reward is the share of the oracle's.
  env_wrapper: twr_agents.with_oracle_reward
  normalize: false  # RelayPolicy reads the observation in the env's own units.
  n_timesteps: 30000
  n_envs: 32
  n_steps: 2
  batch_size: 32
  n_epochs: 1
  gamma: 0.0  # An action does not change what follows.
  learning_rate: lin_0.003
  clip_range: 0.5

TwoWayRelaySmall-v0: *relay-policy
