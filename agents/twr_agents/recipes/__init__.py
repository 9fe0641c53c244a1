"""The ways to train, a file for each. This list of them loads without torch."""

import pkgutil
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from twr_gym import Scenario
from twr_gym.numerics import one_of, whole_number

__all__ = ["ALGORITHMS", "Recipe"]

if TYPE_CHECKING:
    from twr_agents.networks import RelayNet
    from twr_agents.recipes.learner import Learner


class Method(NamedTuple):
    """A way to train.

    Attributes:
        learner: ``file:name`` in this folder, of what makes a `Learner` from a `Setup`.
        steps: The default length of a run.
        step_ms: About how long a step takes, on one slot and on a task with memory.
        decision_ms: Likewise a decision of its agent. Only their ratios matter, to plan validation.
        uses_reward: False if it maximises each slot's weighted sum-rate, whatever the task.
        varies: Whether it takes ``--vary``. SB3's algorithms learn in one env.
    """

    learner: str
    steps: int
    step_ms: tuple[float, float]
    decision_ms: float
    uses_reward: bool = True
    varies: bool = False


_MLP, _PRICES = "stock:mlp_learner", "stock:price_learner"
_CONTROL = "stock_control:control_learner"
_GRADIENT, _IMITATION = "gradient:GradientLearner", "imitation:ImitationLearner"
_ANY_SLOT = {"uses_reward": False, "varies": True}
# By (algorithm, policy). An algorithm's first line has its default policy.
METHODS = {
    ("ppo", "mlp"): Method(_MLP, 150_000, (0.11, 0.15), 0.15),
    ("ppo", "relay"): Method("relay_ppo:relay_ppo", 1_000_000, (0.3, 2.5), 1.0),
    ("ppo", "prices"): Method(_PRICES, 30_000, (0.7, 0.15), 0.25),
    ("ppo", "control"): Method(_CONTROL, 400_000, (0.26, 0.26), 0.3),
    ("a2c", "mlp"): Method(_MLP, 300_000, (0.1, 0.08), 0.15),
    ("a2c", "prices"): Method(_PRICES, 30_000, (0.7, 0.13), 0.25),
    ("a2c", "control"): Method(_CONTROL, 400_000, (0.26, 0.26), 0.3),
    ("sac", "mlp"): Method(_MLP, 100_000, (0.7, 0.55), 0.15),
    ("sac", "prices"): Method(_PRICES, 20_000, (1.0, 0.4), 0.25),
    ("sac", "control"): Method(_CONTROL, 400_000, (0.7, 0.7), 0.3),
    ("td3", "mlp"): Method(_MLP, 100_000, (0.45, 0.35), 0.15),
    ("td3", "prices"): Method(_PRICES, 20_000, (0.8, 0.3), 0.25),
    ("td3", "control"): Method(_CONTROL, 400_000, (0.5, 0.5), 0.3),
    ("gradient", "relay"): Method(_GRADIENT, 24_000, (3.0, 2.8), 0.9, **_ANY_SLOT),
    ("imitation", "relay"): Method(_IMITATION, 24_000, (3.0, 2.8), 0.9, **_ANY_SLOT),
    ("gradient", "feedback"): Method(_GRADIENT, 24_000, (7.5, 7.5), 1.9, **_ANY_SLOT),
    ("imitation", "feedback"): Method(_IMITATION, 24_000, (7.5, 7.5), 1.9, **_ANY_SLOT),
    ("es", "control"): Method("evolution:EvolutionLearner", 256_000, (1.4, 1.4), 1.5, varies=True),
    ("regression", "prediction"): Method(
        "prediction:PredictionLearner", 100_000, (18, 18), 3.9, **_ANY_SLOT
    ),
}
ALGORITHMS = list(dict.fromkeys(algo for algo, _ in METHODS))


@dataclass(frozen=True)
class Recipe:
    """An algorithm with a policy. docs/training.md describes both."""

    algo: str
    policy: str
    steps: int
    vary: bool = False

    @classmethod
    def of(cls, algo: str, policy: str | None, steps: int | None, vary: bool) -> "Recipe":
        """Checked, with the defaults filled in."""
        one_of("algorithm", algo, ALGORITHMS)
        policies = [its_policy for its_algo, its_policy in METHODS if its_algo == algo]
        policy = policy or policies[0]
        one_of(f"policy for {algo}:", policy, policies)
        method = METHODS[algo, policy]
        if vary and not method.varies:
            free = " or ".join({name: 0 for (name, _), m in METHODS.items() if m.varies})
            raise ValueError(
                f"--vary needs --algo {free}; {algo} learns from the rewards of one env."
            )
        steps = method.steps if steps is None else whole_number("steps", steps, 1)
        return cls(algo, policy, steps, vary)

    @property
    def method(self) -> Method:
        return METHODS[self.algo, self.policy]

    def learner(
        self,
        scenario: Scenario,
        device: str,
        init: "RelayNet | None",
        resumed: dict[str, Any] | None = None,
    ) -> "Learner":
        from twr_agents.recipes.learner import Setup

        build = pkgutil.resolve_name(f"{__name__}.{self.method.learner}")
        return build(
            Setup(self.algo, self.policy, scenario, device, init, self.vary, resumed or {})
        )
