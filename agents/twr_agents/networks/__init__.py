"""RelayNet, from its inputs to an agent. This needs torch, but not Stable-Baselines3."""
