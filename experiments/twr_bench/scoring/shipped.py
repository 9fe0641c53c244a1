"""The oracle's scores and the bounds on each frozen suite, which take minutes to compute."""

from pathlib import Path

import numpy as np

from twr_agents.evaluation import Scores
from twr_agents.files import read_document, write_document
from twr_bench.scoring.results import Result
from twr_bench.scoring.suites import Suite

FOLDER = Path(__file__).parent / "oracle_scores"
_FORMAT = "twr-gym oracle scores", 1


def shipped_scores(suite: Suite) -> Scores | None:
    """Of the suite's instances. None unless they were computed under its very fingerprint."""
    path = FOLDER / f"{suite.name}.json"
    if not path.is_file():
        return None
    content = read_document(path, *_FORMAT)
    if content.pop("fingerprint") != suite.fingerprint:
        return None
    return {name: np.array(values[: suite.instances]) for name, values in content.items()}


def ship(oracle: Result) -> None:
    """From the oracle's result on a whole frozen suite."""
    suite = oracle.suite
    if oracle.agent != "oracle" or suite.instances < suite.size or oracle.bound is None:
        raise ValueError(f"Only the oracle's result on all of {suite.name}, with bounds, can ship.")
    scores = {name: values.tolist() for name, values in oracle.scores.items()}
    write_document(
        FOLDER / f"{suite.name}.json", *_FORMAT, {"fingerprint": suite.fingerprint, **scores}
    )
