"""The form ``sb3:model.zip``: finding a model's files, and loading them."""

import re
from pathlib import Path
from typing import TYPE_CHECKING

from twr_agents.extras import require_extra
from twr_gym.paths import user_path

if TYPE_CHECKING:
    from twr_agents.sb3 import SavedModel


def sb3_files(home: Path, label: str) -> list[Path]:
    """The model, then its VecNormalize file if there is one beside it."""
    model = home / user_path(label)
    model = model if model.is_file() else model.with_name(f"{model.name}.zip")
    if not model.is_file():
        raise FileNotFoundError(f"There is no SB3 model at {label}.")
    # As OracleCallback and SB3's CheckpointCallback name theirs.
    own = f"{model.stem}_vecnormalize.pkl"
    names = {own, re.sub(r"(_\d+_steps)\.zip$", r"_vecnormalize\1.pkl", model.name)}
    found = sorted(model.parent.glob("*[vV]ec*[nN]ormalize*.pkl"))
    if named := [path for path in found if path.name in names]:
        return [model, named[0]]
    # RL Zoo keeps ID.zip, its checkpoints and best_model.zip beside ID/vecnormalize.pkl.
    zoo = sorted(
        config.with_name("vecnormalize.pkl") for config in model.parent.glob("*/config.yml")
    )
    zoo = [model.parent / model.stem / "vecnormalize.pkl", *(zoo if len(zoo) == 1 else ())]
    if kept := [path for path in zoo if path.is_file()]:
        return [model, kept[0]]
    found = [path for path in found if "_vecnormalize" not in path.name]  # Other models' own.
    if len(found) > 1 or (found and len(list(model.parent.glob("*.zip"))) > 1):
        raise ValueError(
            f"it is not clear whether {found[0].name} belongs to it. Name its VecNormalize file "
            f"{own}, or give the model a folder of its own."
        )
    return [model, *found]


def open_sb3(files: list[Path]) -> "SavedModel":
    require_extra("rl", "An SB3 model")
    from twr_agents.sb3 import SavedModel

    return SavedModel(*files)
