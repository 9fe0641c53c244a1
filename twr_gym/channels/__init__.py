"""Where the gains come from: the random cell, a user's own generator, or a replay."""

from twr_gym.channels.cell import Cell, relay_positions, subcarrier_correlation
from twr_gym.channels.given import Generated, Replay, ShuffledReplay
from twr_gym.channels.source import Clock, EstimatedSource, Source

__all__ = [
    "Cell",
    "Clock",
    "EstimatedSource",
    "Generated",
    "Replay",
    "ShuffledReplay",
    "Source",
    "relay_positions",
    "subcarrier_correlation",
]
