"""Agents that learn nothing: the baselines, and the references built on the oracle."""
