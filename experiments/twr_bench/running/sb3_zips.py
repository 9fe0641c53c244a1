"""The form ``sb3:model.zip``: finding a model's files, and loading them."""

import pickle
import re
from pathlib import Path
from typing import Any

from twr_agents.agent import Agent
from twr_agents.extras import require_extra
from twr_gym import Scenario


def sb3_files(home: Path, label: str) -> list[Path]:
    """The model, then its VecNormalize file if there is one beside it."""
    model = home / label
    model = model if model.is_file() else model.with_name(f"{model.name}.zip")
    if not model.is_file():
        raise FileNotFoundError(f"There is no SB3 model at {label}.")
    # As OracleCallback and SB3's CheckpointCallback name theirs.
    own = f"{model.stem}_vecnormalize.pkl"
    names = {own, re.sub(r"(_\d+_steps)\.zip$", r"_vecnormalize\1.pkl", model.name)}
    found = sorted(model.parent.glob("*[vV]ec*[nN]ormalize*.pkl"))
    if named := [path for path in found if path.name in names]:
        return [model, named[0]]
    found = [path for path in found if "_vecnormalize" not in path.name]  # Other models' own.
    if len(found) > 1 or (found and len(list(model.parent.glob("*.zip"))) > 1):
        raise ValueError(
            f"it is not clear whether {found[0].name} belongs to it. Name its VecNormalize file "
            f"{own}, or give the model a folder of its own."
        )
    return [model, *found]


def load_sb3(files: list[Path], scenario: Scenario) -> Agent:
    require_extra("rl", "An SB3 model")
    import stable_baselines3 as sb3
    from stable_baselines3.common.save_util import load_from_zip_file

    from twr_agents.sb3 import ModelAgent

    model_file, *normalizer_file = files
    saved = load_from_zip_file(model_file, device="cpu")[0] or {}
    # A zip does not name its algorithm. The first of these settings that it has tells.
    marks = {
        "clip_range": sb3.PPO,
        "policy_delay": sb3.TD3,
        "target_entropy": sb3.SAC,
        "gae_lambda": sb3.A2C,
    }
    algorithm: Any = next((found for key, found in marks.items() if key in saved), None)
    if algorithm is None:
        raise ValueError(f"{model_file} is not a model of SB3's PPO, A2C, SAC or TD3.")
    model = algorithm.load(model_file, device="cpu", custom_objects={"buffer_size": 1})
    normalizers = [pickle.loads(path.read_bytes()).normalize_obs for path in normalizer_file]
    agent: Any = ModelAgent(scenario, model, *normalizers)
    agent.training = {"steps": model.num_timesteps}
    return agent
