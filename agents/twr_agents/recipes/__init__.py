"""The ways to train, by name. This module loads without torch, for the command line's sake."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from twr_gym import Scenario
from twr_gym.numerics.checks import one_of, whole_number

if TYPE_CHECKING:
    from twr_agents.networks.relaynet import RelayNet
    from twr_agents.recipes.learner import Learner

# For each algorithm, its policies with their default steps. The first is its default policy.
DEFAULT_STEPS = {
    "ppo": {"mlp": 150_000, "relay": 1_000_000, "prices": 30_000},
    "a2c": {"mlp": 300_000, "prices": 30_000},
    "sac": {"mlp": 100_000, "prices": 20_000},
    "td3": {"mlp": 100_000, "prices": 20_000},
    "gradient": {"relay": 24_000},
    "imitation": {"relay": 24_000},
}


@dataclass(frozen=True)
class Recipe:
    """An algorithm with a policy: "mlp", "relay" (RelayNet), or "prices" (an MLP on prices)."""

    algo: str
    policy: str
    steps: int
    vary: bool = False

    @classmethod
    def of(cls, algo: str, policy: str | None, steps: int | None, vary: bool) -> "Recipe":
        """Checked, with the defaults filled in."""
        one_of("algorithm", algo, DEFAULT_STEPS)
        policy = policy or next(iter(DEFAULT_STEPS[algo]))
        one_of(f"policy for {algo}:", policy, DEFAULT_STEPS[algo])
        if vary and algo not in ("gradient", "imitation"):
            raise ValueError(f"--vary needs --algo gradient or imitation; {algo} has fixed spaces.")
        steps = DEFAULT_STEPS[algo][policy] if steps is None else whole_number("steps", steps, 1)
        return cls(algo, policy, steps, vary)

    def learner(self, scenario: Scenario, device: str, init: "RelayNet | None") -> "Learner":
        from twr_agents.recipes import direct, reinforcement, stock

        if self.algo in ("gradient", "imitation"):
            return direct.DirectLearner(scenario, self.algo == "imitation", self.vary, device, init)
        if self.policy == "relay":
            return reinforcement.relay_ppo(scenario, device, init)
        return stock.stock_learner(scenario, self.algo, self.policy == "prices", device)
