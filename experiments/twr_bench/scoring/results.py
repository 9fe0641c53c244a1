"""One agent's scores on one suite, and their file. A file holds data only, never a summary."""

import hashlib
import math
import re
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from twr_agents.evaluation import Scores
from twr_agents.files import read_document, write_document

SUFFIX = ".result.json"
_FORMAT = "twr-gym result", 1
KINDS = ("classical", "learned", "solver-assisted", "unmarked")


@dataclass(frozen=True)
class SuiteRecord:
    """What a result says of its suite. Results may share a table only if these agree."""

    name: str
    description: str
    fingerprint: str
    size: int
    instances: int
    perfect_csi: bool


@dataclass(frozen=True)
class Result:
    """Attributes:
    agent: As typed.
    digest: Of the agent's files.
    scores: As `twr_agents.evaluation.play` gives them. The oracle's have "bound" too.
    decision_ms: Median time of one decision.
    batched_ms: Time per decision within a batch, if the agent takes batches.
    training: From the model's card, if it has one.
    """

    suite: SuiteRecord
    agent: str
    kind: str
    digest: str
    decision_ms: float
    batched_ms: float | None
    training: dict[str, Any]
    command: str
    versions: dict[str, str]
    scores: Scores

    def write(self, folder: Path) -> None:
        content = asdict(self) | {"scores": {k: v.tolist() for k, v in self.scores.items()}}
        write_document(result_path(folder, self.suite.name, self.agent), *_FORMAT, content)

    @classmethod
    def read(cls, path: Path) -> "Result":
        content = read_document(path, *_FORMAT)
        try:
            scores = {name: np.array(v, dtype=np.float64) for name, v in content["scores"].items()}
            content.update(suite=SuiteRecord(**content["suite"]), scores=scores)
            result = cls(**content)
            if result._is_sound():
                return result
        except (AttributeError, KeyError, OverflowError, TypeError, ValueError):
            pass
        raise ValueError(f"{path} is a damaged result file; restore it or run the agent again.")

    def _is_sound(self) -> bool:
        suite, training = self.suite, self.training
        texts = [self.agent, self.digest, self.command, suite.name, suite.description]
        texts += [suite.fingerprint, *self.versions.values()]
        texts += [training.get(name, "") for name in ("name", "recipe", "command")]
        numbers = [self.decision_ms, self.batched_ms or 0]
        numbers += [training.get(name, 0) for name in ("steps", "seconds", "seed")]
        numbers += [n for steps, share in training.get("curve", []) for n in (steps, share)]
        return (
            all(isinstance(text, str) for text in texts)
            and all(math.isfinite(number) and number >= 0 for number in numbers)
            and self.kind in KINDS
            and type(suite.instances) is type(suite.size) is int
            and 0 < suite.instances <= suite.size
            and set(self.scores) - {"bound"} in ({"rate"}, {"rate", "fair_rate", "jain_index"})
            and all(
                values.shape == (suite.instances,) and ((values >= 0) & (values < 1e100)).all()
                for values in self.scores.values()
            )
        )


def result_path(folder: Path, suite: str, agent: str) -> Path:
    """A safe file name for any agent. Names that are not plain get a digest, to stay distinct."""
    slug = re.sub(r"[^a-z0-9]+", "-", agent.lower()).strip("-")[-40:]
    if slug != agent:
        slug += "-" + hashlib.sha256(agent.encode(errors="replace")).hexdigest()[:8]
    return folder / f"{suite}.{slug}{SUFFIX}"
