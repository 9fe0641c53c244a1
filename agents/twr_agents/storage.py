"""The model format: weights in safetensors, and a versioned JSON card. Loading runs no code."""

from pathlib import Path
from typing import Any

import safetensors.torch
from safetensors import SafetensorError
from torch import Tensor, nn

from twr_agents.agent import CodingAgent
from twr_agents.files import read_document, write_atomically, write_document
from twr_agents.inspection import scenario_of
from twr_agents.networks import RelayNet, RelayNetAgent, build_network
from twr_gym.numerics import whole_number

__all__ = [
    "CARD",
    "WEIGHTS",
    "load_agent",
    "load_module",
    "read_tensors",
    "write_card",
    "write_tensors",
]

WEIGHTS, CARD = "model.safetensors", "model.json"
_FORMAT = "twr-gym model", 2


def write_tensors(path: Path, tensors: dict[str, Tensor], metadata: dict[str, str]) -> None:
    copies = {name: tensor.detach().cpu().clone() for name, tensor in tensors.items()}
    write_atomically(path, safetensors.torch.save(copies, metadata))


def read_tensors(path: Path) -> tuple[dict[str, Tensor], dict[str, str]]:
    try:
        with safetensors.safe_open(path, "pt") as file:
            return {name: file.get_tensor(name) for name in file.keys()}, file.metadata() or {}  # noqa: SIM118
    except SafetensorError:
        raise ValueError(f"{path} is cut off or is not safetensors; restore it.") from None


def write_card(folder: Path, network: dict[str, Any], training: dict[str, Any]) -> None:
    """`network` says how to rebuild the model, and `training` what made it."""
    # The only normalisation is the env's own fixed scaling; a reader must refuse any other.
    content = {"network": network, "normalisation": "observation-db-over-20", "training": training}
    write_document(folder / CARD, *_FORMAT, content)


def load_agent(folder: str | Path, env: Any) -> CodingAgent:
    """The best model of a ``twr train`` folder, as an agent. Its `training` is the card's."""
    module, card = load_module(Path(folder))
    agent: Any
    if isinstance(module, RelayNet):
        agent = RelayNetAgent(env, module)
    else:
        from twr_agents.sb3 import ModelAgent  # SB3 is slow to import.

        if tuple(card["network"]["shape"]) != scenario_of(env).shape:
            raise ValueError(
                f"The model in {folder} only fits (users, relays, subcarriers) = "
                f"{tuple(card['network']['shape'])}, and this env has {scenario_of(env).shape}."
            )
        agent = ModelAgent(env, module)
    agent.training = card["training"]
    return agent


def load_module(folder: Path) -> tuple[nn.Module, dict[str, Any]]:
    if not (folder / CARD).is_file():
        raise FileNotFoundError(f"{folder} has no {CARD}; give a folder made by `twr train`.")
    card = read_document(folder / CARD, *_FORMAT, {1: dict})  # Version 2 only adds networks.
    weights, _ = read_tensors(folder / WEIGHTS)
    try:
        if card["normalisation"] != "observation-db-over-20" or not card["training"]["command"]:
            raise ValueError("its normalisation or its record of training is unknown")
        module = _build(**card["network"])
        module.load_state_dict(weights)
    except (KeyError, TypeError, ValueError, RuntimeError) as error:
        reason = str(error).splitlines()[0]
        raise ValueError(f"{folder / CARD} does not describe its weights: {reason}") from None
    return module.eval(), card


def _build(kind: str, **settings: Any) -> nn.Module:
    if kind == "relaynet":
        feedback = settings.pop("feedback", False)
        sizes = {name: whole_number(name, n, 1, 256) for name, n in settings.items()}
        return build_network(feedback, **sizes)
    from twr_agents.sb3 import stock_policy

    return stock_policy(**settings)
