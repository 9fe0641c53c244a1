"""From what a user types for an agent to the agent itself."""

import hashlib
import importlib
import importlib.util
import pickle
import re
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import twr_agents
from twr_agents import pretrained
from twr_agents.agent import Agent
from twr_agents.extras import require_extra
from twr_gym import Scenario
from twr_gym.env import TwoWayRelayEnv
from twr_gym.keywords import keywords_of
from twr_gym.numerics.arrays import Coded, select
from twr_gym.numerics.checks import unknown_name


@dataclass(frozen=True)
class Contestant:
    """An agent as named on the command line. It pickles, so workers can build their own.

    Attributes:
        label: As typed.
        form: "name", "folder", "sb3", "file" or "module".
        home: The folder that the label's paths and modules are relative to.
    """

    label: str
    form: str
    home: Path

    @classmethod
    def parse(cls, label: str) -> "Contestant":
        if label in twr_agents.agent_names():
            form = "name"
        elif label and Path(label).is_dir():
            form = "folder"
        elif label.startswith("sb3:"):
            form = "sb3"
        elif ":" in label:
            form = "file" if label.rpartition(":")[0].endswith(".py") else "module"
        else:
            raise ValueError(
                f"{unknown_name('agent', label, twr_agents.agent_names())} Or give a `twr train` "
                "folder, module:attribute, file.py:attribute or sb3:model.zip."
            )
        contestant = cls(label, form, Path.cwd())
        try:
            contestant._sources()
            if form in ("file", "module"):
                contestant._attribute()
        except Exception as error:  # Importing runs the user's code.
            raise ValueError(f"Cannot load the agent {label!r}: {reason_of(error)}") from error
        return contestant

    def build(self, scenario: Scenario) -> Agent:
        if self.form == "name":
            return twr_agents.make_agent(self.label, _env(scenario))
        if self.form == "folder":
            return twr_agents.load_agent(self.home / self.label, scenario)
        if self.form == "sb3":
            return _load_sb3(self._sources(), scenario)
        found = self._attribute()
        if callable(found) and (isinstance(found, type) or not hasattr(found, "predict")):
            found = found(_env(scenario))
        if not hasattr(found, "predict"):
            raise TypeError(
                f"{self.label} must be an agent with a predict() method, or take an env and "
                f"return one; got {type(found).__name__}."
            )
        return OneAtATime(found)

    def digest(self) -> str:
        """Changes with the agent's files, so that saved work is never credited to new code."""
        digest = hashlib.sha256(b"" if self.form == "folder" else self.label.encode())
        for path in self._sources():
            digest.update(path.read_bytes())
        return digest.hexdigest()[:16]

    def _sources(self) -> list[Path]:
        if self.form == "name":
            is_learned = self.label in pretrained.FACTORIES
            return sorted(pretrained.FOLDER.glob("*/*.safetensors")) if is_learned else []
        if self.form == "folder":
            if not (self.home / self.label / "model.json").is_file():
                raise FileNotFoundError("it has no model.json; give a folder made by `twr train`.")
            return sorted((self.home / self.label).glob("model.*"))
        if self.form == "sb3":
            return _sb3_files(self.home, self.label.removeprefix("sb3:"))
        file = getattr(self._module(), "__file__", None)
        return [Path(file)] if file else []

    def _attribute(self) -> Any:
        return getattr(self._module(), self.label.rpartition(":")[2])

    def _module(self) -> Any:
        name = self.label.rpartition(":")[0]
        folder = (self.home / name).parent if self.form == "file" else self.home
        if str(folder) not in sys.path:
            sys.path.append(str(folder))
        if self.form == "module":
            return importlib.import_module(name)
        path = (self.home / name).resolve(strict=True)
        alias = f"twr_user_{hashlib.sha256(bytes(path) + path.read_bytes()).hexdigest()[:12]}"
        if alias not in sys.modules:
            spec: Any = importlib.util.spec_from_file_location(alias, path)
            sys.modules[alias] = importlib.util.module_from_spec(spec)
            try:
                spec.loader.exec_module(sys.modules[alias])
            except BaseException:
                del sys.modules[alias]
                raise
        return sys.modules[alias]


class OneAtATime:
    """Gives a user's agent single observations, in the order of its episodes.

    So it need not handle batches, and may keep a memory. It is played in batches of one.
    """

    def __init__(self, agent: Any) -> None:
        self._agent = agent
        self.kind = getattr(agent, "kind", None)

    def predict(
        self,
        observation: Coded,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Coded, Any]:
        answer = self._agent.predict(
            select(observation, 0), state=state, episode_start=episode_start,
            deterministic=deterministic,
        )  # fmt: skip
        if not isinstance(answer, tuple) or len(answer) != 2:
            raise TypeError(
                "predict() must return the pair (action, state); the state may be None."
            )
        action, state = answer
        if isinstance(action, dict):
            return {name: np.asarray(array)[None] for name, array in action.items()}, state
        return np.asarray(action)[None], state


def reason_of(error: BaseException) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split())}"


def _env(scenario: Scenario) -> TwoWayRelayEnv:
    """An env for the agent's own use. It is never the one that is scored."""
    env = TwoWayRelayEnv(**keywords_of(scenario))
    env.reset(seed=0)
    return env


def _sb3_files(home: Path, label: str) -> list[Path]:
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


def _load_sb3(files: list[Path], scenario: Scenario) -> Agent:
    require_extra("rl", "An SB3 model")
    import stable_baselines3 as sb3
    from stable_baselines3.common.save_util import load_from_zip_file

    from twr_agents.sb3.agent import ModelAgent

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
