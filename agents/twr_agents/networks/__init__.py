"""RelayNet, from its inputs to an agent. This needs torch, but not Stable-Baselines3."""

from twr_agents.networks.agent import RelayNetAgent
from twr_agents.networks.distribution import AllocationDistribution
from twr_agents.networks.features import Links
from twr_agents.networks.feedback import build_network
from twr_agents.networks.proposal import Proposal, link_scores, soft_choices
from twr_agents.networks.relaynet import RelayNet

__all__ = [
    "AllocationDistribution",
    "Links",
    "Proposal",
    "RelayNet",
    "RelayNetAgent",
    "build_network",
    "link_scores",
    "soft_choices",
]
