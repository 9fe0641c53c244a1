"""Adapters for Stable-Baselines3. Everything here needs the rl extra."""
