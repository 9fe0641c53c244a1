"""A scene as text."""

import numpy as np

from twr_gym.rendering.scene import Scene

_BAR_WIDTH = 24


def as_text(scene: Scene) -> str:
    lines = [scene.title]
    for title, owner, values, _ in scene.gauges:
        lines.append(f"{title}: {', '.join(f'{owner} {n}: {v:.4g}' for n, v in enumerate(values))}")
    allocation = scene.allocation
    if allocation is not None:
        counts = scene.pairs_per_link
        for k, budget in enumerate(scene.problem.relay_power):
            spent = allocation.power[allocation.relay == k].sum()
            served = [f"user {u} on {counts[u, k]}" for u in np.flatnonzero(counts[:, k])]
            pairs = f"pairs: {', '.join(served)}" if served else "idle"
            lines.append(f"relay {k}: power {spent:.3g} of {budget:.3g}; {pairs}")
        lines.append(" MAC ->   BC  user  relay      power")
        for i in scene.used:
            bar = "#" * round(_BAR_WIDTH * allocation.power[i] / allocation.power.max())
            lines.append(
                f"{i:4d} -> {allocation.pairing[i]:4d}  {allocation.user[i]:4d}  "
                f"{allocation.relay[i]:5d}  {allocation.power[i]:9.3g}  {bar}".rstrip()
            )
    return "\n".join(lines) + "\n"
