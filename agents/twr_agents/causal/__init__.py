"""Bounds on the mean return of policies that see only observations.

The hindsight bound is that of a policy which knows the whole episode, and so it is loose by the
worth of that knowledge. Two methods take much of it back, and `bound` picks the one that applies.

- `penalty`, under batteries, keeps the foresight and charges for its use. An ordinary policy pays
  nothing on average, so the best return less the charge is still above its mean return.
- `sampled`, under old or noisy CSI, makes one allocation serve many possible channels.

Either holds for the mean over episodes, and not for each. docs/bounds.md has the limits.
"""

from twr_agents.causal.bound import causal, causal_bound, is_tighter

__all__ = ["causal", "causal_bound", "is_tighter"]
