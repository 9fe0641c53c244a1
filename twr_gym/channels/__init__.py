"""Where the gains come from: the random cell, a user's own generator, or a replay."""

from twr_gym.channels.cell import Cell, relay_positions
from twr_gym.channels.given import Generated, Replay
from twr_gym.channels.source import Clock, EstimatedSource, Source

__all__ = ["Cell", "Clock", "EstimatedSource", "Generated", "Replay", "Source", "relay_positions"]
