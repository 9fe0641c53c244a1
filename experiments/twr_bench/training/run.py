"""The training loop: advance, validate, keep the best, checkpoint."""

import contextlib
import json
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import torch
from stable_baselines3.common.utils import set_random_seed

from twr_agents import RelayNet, make_agent
from twr_agents.evaluation import Validation, share_of_oracle, validation_instances
from twr_agents.files import write_atomically
from twr_agents.networks import SteeredNet
from twr_agents.pacing import first_env_seed
from twr_agents.pretrained import WEIGHTS_FOLDER
from twr_agents.storage import CARD, WEIGHTS, load_module, read_tensors, write_card, write_tensors
from twr_bench.reports import figures
from twr_bench.training.schedule import Schedule
from twr_bench.training.settings import Settings
from twr_gym import Scenario
from twr_gym.paths import user_path

CHECKPOINT = "checkpoint.safetensors"
_CHECKPOINT_FORMAT = "twr-gym checkpoint 1"
# A slow run makes more checkpoints than were planned, unless their validations would slow it.
_SECONDS_BETWEEN_CHECKPOINTS, _VALIDATION_TIMES_BETWEEN = 60, 10


class Point(NamedTuple):
    """One validation. The seconds count the whole run, validation included."""

    steps: int
    seconds: float
    share: float


class Run:
    """A run in its folder, new or resumed. Nothing is written before `train` begins."""

    def __init__(self, folder: Path, settings: Settings, device: str) -> None:
        self.folder, self.settings = folder, settings
        self.steps = 0
        self.curve: list[Point] = []
        self._started = time.perf_counter()
        self._inherited = {"steps": 0, "seconds": 0.0}
        self._patience: float = _SECONDS_BETWEEN_CHECKPOINTS

        scenario, validation_scenario = settings.scenarios()
        set_random_seed(settings.seed)
        resumed = load_module(folder)[1]["network"] if (folder / CARD).exists() else None
        init = self._initial_network()
        self._learner = settings.recipe.learner(scenario, _usable(device), init, resumed)
        instances = self._restore(validation_scenario) if (folder / CHECKPOINT).exists() else None
        self._schedule = Schedule.of(settings.recipe, validation_scenario, instances)
        began = time.perf_counter()
        self._validation = Validation(validation_scenario, self._schedule.instances)
        self.oracle_score = self._validation.oracle_mean
        self.epa_share = self._validation.share(make_agent("epa", validation_scenario))
        self.reference = self._validation.reference[0]
        self.share_of_reference = self._validation.share_of_reference
        self.validation_seconds = time.perf_counter() - began  # In this process.

    @property
    def best(self) -> Point:
        return max(self.curve, key=lambda point: point.share)

    def train(self, tensorboard: bool = False) -> Iterator[Point | None]:
        """Yields after each moment of training: the validation if one was made, else None."""
        self.settings.write(self.folder)
        total = self.settings.recipe.steps
        set_random_seed(first_env_seed(self.settings.seed, self.steps) % 2**32)
        self._learner.start(self.settings.seed, self.steps)
        with _summary_writer(self.folder) if tensorboard else contextlib.nullcontext() as writer:
            if self.curve:
                self._describe()  # The run may have been killed just after its checkpoint.
            while not self.curve or self.steps < total:
                if self.curve:
                    self.steps += self._learner.advance(self.steps / total)
                point = self._checkpoint() if self._is_due() else None
                if point and writer:
                    writer.add_scalar("eval/share_of_oracle", point.share, point.steps)
                    of_reference = self.share_of_reference(point.share)
                    writer.add_scalar("eval/share_of_reference", of_reference, point.steps)
                yield point

    def _is_due(self) -> bool:
        if not self.curve:
            return True
        total, last = self.settings.recipe.steps, self.curve[-1]
        return (
            self.steps >= min(total, last.steps + total / self._schedule.validations)
            or time.perf_counter() - self._started >= last.seconds + self._patience
        )

    def _checkpoint(self) -> Point:
        began = time.perf_counter()
        share = self._validation.share(self._learner.agent)
        taken = time.perf_counter() - began
        self.validation_seconds += taken
        self._patience = max(_SECONDS_BETWEEN_CHECKPOINTS, _VALIDATION_TIMES_BETWEEN * taken)
        point = Point(self.steps, round(time.perf_counter() - self._started, 1), share)
        self.curve.append(point)
        if self.best is point:
            write_tensors(self.folder / WEIGHTS, self._learner.model.state_dict(), {})
        metadata = {"format": _CHECKPOINT_FORMAT, "curve": json.dumps(self.curve)}
        metadata["inherited"] = json.dumps(self._inherited)
        metadata["validation_instances"] = str(self._schedule.instances)
        write_tensors(self.folder / CHECKPOINT, self._learner.state(), metadata)
        self._describe()
        return point

    def _describe(self) -> None:
        """Write what follows from the curve: the card, the CSV and the plot."""
        settings, last = self.settings, self.curve[-1]
        unfinished = "" if last.steps >= settings.recipe.steps else f" # stopped at {last.steps}"
        training: dict[str, Any] = {
            "name": settings.name,
            "recipe": settings.command(seed=False) + unfinished,
            "command": settings.command(),
            "seed": settings.seed,
            "steps": last.steps + self._inherited["steps"],
            "seconds": round(last.seconds + self._inherited["seconds"], 1),
            "validation_share": self.best.share,
            "validation_instances": self._schedule.instances,
            "reference": self.reference,
            "validation_share_of_reference": self.share_of_reference(self.best.share),
            "curve": [[point.steps, round(point.share, 5)] for point in self.curve],
        }
        training |= {"range": self._learner.range} if self._learner.range else {}
        write_card(self.folder, self._learner.architecture, training)
        lines = ["steps,seconds,share_of_oracle", *(",".join(map(str, p)) for p in self.curve)]
        write_atomically(self.folder / "curve.csv", "\n".join(lines) + "\n")
        name, mean = self._validation.reference
        levels = {"epa": self.epa_share, name: float(share_of_oracle(mean, self.oracle_score))}
        figure = figures.learning_curve_figure(settings.name, training["curve"], levels)
        write_atomically(self.folder / "curve.png", figures.rendered(figure, "png"))

    def _restore(self, validation_scenario: Scenario) -> int:
        """Returns how many instances it has validated on. Earlier runs took the default."""
        path = self.folder / CHECKPOINT
        state, metadata = read_tensors(path)
        if metadata.get("format") != _CHECKPOINT_FORMAT:
            raise ValueError(
                f"{path} is not a checkpoint that this release reads; upgrade twr-gym."
            )
        try:
            self._learner.restore(state)
        except (KeyError, RuntimeError):
            raise ValueError(f"{path} belongs to other settings than the run's own.") from None
        self.curve = [Point(*point) for point in json.loads(metadata["curve"])]
        self._inherited = json.loads(metadata["inherited"])
        self.steps = self.curve[-1].steps
        self._started -= self.curve[-1].seconds
        return int(metadata.get("validation_instances", validation_instances(validation_scenario)))

    def _initial_network(self) -> RelayNet | None:
        init = self.settings.init
        if init is None:
            return None
        folder = user_path(init)
        if (self.folder / CARD).exists():
            folder = self.folder  # On resuming, only the architecture is needed.
        elif not folder.exists() and folder.name == init and (WEIGHTS_FOLDER / init).is_dir():
            folder = WEIGHTS_FOLDER / init
        network, card = load_module(folder)
        network = network.network if isinstance(network, SteeredNet) else network
        if not isinstance(network, RelayNet) or self.settings.recipe.policy not in (
            "relay",
            "feedback",
        ):
            raise ValueError("--init takes a RelayNet, and trains it with --policy relay.")
        if self.settings.recipe.policy == "feedback" and "feedback" not in network.architecture:
            raise ValueError(f"The RelayNet in {init} has no feedback; pass --policy relay.")
        self._inherited = {name: card["training"][name] for name in self._inherited}
        return network


def _usable(device: str) -> str:
    if device == "auto":
        return "cuda" if torch.cuda.is_available() else "cpu"
    try:
        torch.zeros(1, device=device).cpu()
    except (AssertionError, ImportError, RuntimeError):
        raise ValueError(
            f"torch cannot use the device {device!r} here; pass --device cpu."
        ) from None
    return device


def _summary_writer(folder: Path) -> Any:
    from torch.utils.tensorboard import SummaryWriter

    return SummaryWriter(folder / "tensorboard")
