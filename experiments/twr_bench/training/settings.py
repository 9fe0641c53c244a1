"""Everything that defines a training run."""

import dataclasses
import functools
import json
import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from twr_agents.files import read_document, write_document
from twr_agents.recipes import Recipe
from twr_bench.outside import EnvModule, env_sources
from twr_bench.scoring import fingerprint
from twr_gym import Scenario
from twr_gym.keywords import read_scenario
from twr_gym.loading import Contents
from twr_gym.registration import DEFAULT_ENV_ID, spec_for
from twr_gym.scenario import series_in, with_series
from twr_gym.tasks import Trace

SETTINGS_FILE = "run.json"
_FORMAT = "twr-gym run", 2
_FINGERPRINTED_EPISODES = 20


@dataclass(frozen=True)
class Settings:
    """What `run.json` holds.

    Attributes:
        recipe: The algorithm, policy and steps.
        seed: Of the weights, the sampling and the instances.
        env_id: With `keywords`, the env.
        keywords: Of ``gym.make``, as plain JSON values.
        init: A run's folder or a shipped model, to start from.
        reading: The options for a file of channels.
        earlier_steps: The totals that the run had before --resume --steps changed them.
        fingerprint: Of the env, with its channels file and task. None until the run has begun.
    """

    recipe: Recipe
    seed: int
    env_id: str
    keywords: dict[str, Any]
    init: str | None
    reading: dict[str, Any] = dataclasses.field(default_factory=dict)
    earlier_steps: list[int] = dataclasses.field(default_factory=list)
    fingerprint: str | None = None

    @classmethod
    def read(cls, folder: Path) -> "Settings":
        path = folder / SETTINGS_FILE
        if not path.is_file():
            raise FileNotFoundError(f"{folder} holds no run to resume; leave out --resume.")
        content = read_document(path, *_FORMAT, {1: lambda old: old | {"fingerprint": None}})
        try:
            return cls(recipe=Recipe.of(**content.pop("recipe")), **content)
        except (KeyError, TypeError):
            raise ValueError(f"{path} is damaged; restore it.") from None

    def write(self, folder: Path) -> None:
        write_document(folder / SETTINGS_FILE, *_FORMAT, dataclasses.asdict(self))

    def pinned(self) -> "Settings":
        """With the env's fingerprint. A run that has one already refuses any other."""
        found = fingerprint(self.scenario, _FINGERPRINTED_EPISODES)
        if self.fingerprint not in (None, found, fingerprint(self.scenario)):
            suspects = [
                str(self.keywords[n]) for n in ("channels", *self.traces) if n in self.keywords
            ]
            suspects += map(str, env_sources(self.scenario))
            changed = " or ".join(suspects) or "The env"
            raise ValueError(
                f"{changed} has changed since this run began, so its scores would not compare. "
                "Restore it, or start a new run with another --out."
            )
        pinned = dataclasses.replace(self, fingerprint=found)
        vars(pinned)["_loaded"] = self._loaded  # Its cache, so a channels file is read once.
        return pinned

    @functools.cached_property
    def _loaded(self) -> tuple[Scenario, Contents | None]:
        EnvModule.of(self.env_id).load()
        keywords = spec_for(self.env_id, self.keywords).kwargs
        scenario, contents = read_scenario(keywords, **self.reading)
        return dataclasses.replace(scenario, observation_mode="flat", action_mode="flat"), contents

    @property
    def scenario(self) -> Scenario:
        return self._loaded[0]

    @property
    def contents(self) -> Contents | None:
        """What was read, if the instances come from a file."""
        return self._loaded[1]

    def scenarios(self) -> tuple[Scenario, Scenario]:
        """For training and for validation. The last fifth of a file or a trace validates."""
        training = validation = self.scenario
        for name, trace in self.traces.items():
            cut = len(trace.values) * 4 // 5
            try:
                validation = with_series(validation, **{name: trace.values[cut:]})
                training = with_series(training, **{name: trace.values[:cut]})
            except ValueError as error:
                raise ValueError(
                    f"Training takes the first four fifths of the {name}, and validates on the "
                    f"rest. In one of those parts, {error}"
                ) from None
        if not isinstance(channels := training.channels, tuple):
            return training, validation
        if len(channels) < 2:
            raise ValueError("Training needs a file of at least 2 instances: some must validate.")
        cut, shuffle = len(channels) * 4 // 5, self.keywords.get("shuffle", True)
        return (
            dataclasses.replace(training, channels=channels[:cut], shuffle=shuffle),
            dataclasses.replace(validation, channels=channels[cut:], shuffle=False),
        )

    @property
    def traces(self) -> dict[str, Trace]:
        return series_in(self.scenario, Trace)

    @property
    def name(self) -> str:
        """What runs that differ only in their seeds are called together."""
        return f"{self.recipe.algo}/{self.recipe.policy}{'+init' if self.init else ''}"

    def with_steps(self, steps: int) -> "Settings":
        """The same run with another end, which changes its learning rates from here on."""
        return dataclasses.replace(
            self,
            recipe=dataclasses.replace(self.recipe, steps=steps),
            earlier_steps=[*self.earlier_steps, self.recipe.steps],
        )

    def command(self, seed: bool = True) -> str:
        """The commands that repeat the run, short of --out."""
        recipe = self.recipe
        first, *later = (*self.earlier_steps, recipe.steps)
        words = ["twr", "train", "--algo", recipe.algo, "--policy", recipe.policy]
        words += ["--steps", str(first), *self.env_options()]
        words += ["--vary"] if recipe.vary else []
        words += ["--init", self.init] if self.init else []
        words += ["--seed", str(self.seed)] if seed else []
        return "; ".join([shlex.join(words), *(f"twr train --resume --steps {n}" for n in later)])

    def env_options(self) -> list[str]:
        words = ["--env", self.env_id] if self.env_id != DEFAULT_ENV_ID else []
        for name, value in self.keywords.items():
            words += ["--set", f"{name}={value if isinstance(value, str) else json.dumps(value)}"]
        for name, value in self.reading.items():
            words += [f"--{name.replace('_', '-')}", *([] if value is True else [str(value)])]
        return words
