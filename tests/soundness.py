"""Looks for a false bound or an infeasible allocation, in problems of every kind.

`make soundness` checks 200,000 of them, and the tests check the first few hundred.
"""

import multiprocessing
import sys

import numpy as np

from support import dual_function, exhaustive_optimum, formula_rate
from twr_agents import solve
from twr_gym import Problem

TINY = [(2, 2, 2), (1, 3, 3), (3, 3, 1), (2, 1, 3), (2, 3, 2)]
OPTIONS = [{}, {}, {"max_passes": 1}, {"max_passes": 3}, {"tolerance": 1e-2, "max_passes": 200}]
OPTIONS += [{"tolerance": 1e-6, "max_passes": 200}, {"method": "subgradient", "max_passes": 5}]


def varied_problem(random, shape):
    """Powers from −30 to 60 dB, with zeros, ties, and uneven weights and budgets."""
    users, relays, subcarriers = shape

    def sometimes(chance):
        return random.random() < chance

    def spread(db, *size):
        decibels = random.normal(0, db, size)
        return 10 ** ((3 * np.round(decibels / 3) if has_ties else decibels) / 10)

    has_ties, zeros = sometimes(0.3), random.choice([0, 0, 0.1, 0.5])
    fading = spread(6, 1 + users, relays, 1 if sometimes(0.15) else subcarriers)
    gains = spread(random.choice([0, 6, 15]), 1 + users, relays, 1) * fading * np.ones(subcarriers)
    if sometimes(0.15):
        gains[1:] = gains[1]
    if sometimes(0.15):
        gains[:] = gains[:, :1]
    gains *= random.random(gains.shape) >= zeros
    levels = random.uniform(-30, 60, 3 if sometimes(0.6) else 1) * np.ones(3)
    bs_power, ms_power, relay_power = 10 ** (levels / 10) * (random.random(3) >= zeros / 10)
    budgets, weights = (
        spread(random.choice([0, 8]), count) * (random.random(count) >= zeros / 2)
        for count in (relays, users)
    )
    return Problem(gains[0], gains[1:], bs_power, ms_power, relay_power * budgets, weights)


def fault(seed):
    """What is wrong with the solution of this seed's problem, if anything."""
    random, is_tiny = np.random.default_rng(seed), seed % 40 == 0
    shape = random.integers(1, 5), random.integers(1, 5), random.choice([4, 5, 6, 8, 9])
    problem = varied_problem(random, TINY[seed // 40 % len(TINY)] if is_tiny else shape)
    options = OPTIONS[random.integers(len(OPTIONS))]
    found, subcarriers = solve(problem, **options), problem.shape[2]
    allocation, noise = found.allocation, 1e-14 * problem.weights.max()  # Of log2(1 + tiny).
    spent = np.bincount(allocation.relay, allocation.power, problem.shape[1])

    # A proof may go below the dual function, so it is held to the best rate that is known.
    if "tolerance" in options:
        floor = solve(problem, tolerance=1e-9, max_passes=400).rate
    else:
        floor = dual_function(problem, found.prices)
    optimum = exhaustive_optimum(problem) if is_tiny else 0.0
    rules = {
        "pairing": sorted(allocation.pairing) == list(range(subcarriers)),
        "power": allocation.power.min() >= 0 and (spent <= problem.relay_power * (1 + 1e-12)).all(),
        "rate": abs(formula_rate(problem, allocation) - found.rate) <= 1e-12 * found.rate + noise,
        "bound": np.inf > found.upper_bound >= max(found.rate, floor - noise, optimum - noise),
        "gap": found.gap <= options.get("tolerance", 1) or found.iterations == 200,
    }
    broken = [name for name, holds in rules.items() if not holds]
    return f"seed {seed}, {options}: {', '.join(broken)}" if broken else None


if __name__ == "__main__":
    count = int(sys.argv[1])
    with multiprocessing.Pool() as pool:
        faults = list(filter(None, pool.imap(fault, range(count), chunksize=100)))
    print(*faults, f"{len(faults)} faults in {count:,} problems", sep="\n")
    sys.exit(bool(faults))
