"""Learned agents, and the ways to train them."""
