"""The oracle: a feasible allocation, with a proof of how close to optimal it is.

It is the Lagrangian dual method for multicarrier systems (Yu and Lui, 2006), which Zhang, Liu and
Tao (2012) apply to this network. A price on each relay's power takes the place of its budget. The
problem then falls apart into a best power for each candidate and one assignment problem, and its
value at any prices is an upper bound.

docs/oracle.md explains the method. Reading order: scaled, power, screening, pricing, assignment,
dual, mixing, search, recovery, solver, branching, methods, solving.
"""

from twr_agents.oracle.batch import Problems
from twr_agents.oracle.equal_power import equal_power_assignments, unpaired_assignments
from twr_agents.oracle.methods import Options
from twr_agents.oracle.power import LAST_RESORT_PRICE
from twr_agents.oracle.purchases import purchases
from twr_agents.oracle.recovery import refined
from twr_agents.oracle.running import split, watched
from twr_agents.oracle.scaled import scale
from twr_agents.oracle.solver import Solver
from twr_agents.oracle.solving import Solution, solve, solve_many
from twr_agents.oracle.subgradient import descend_by_subgradient
from twr_agents.oracle.watch import Watch

__all__ = [
    "LAST_RESORT_PRICE",
    "Options",
    "Problems",
    "Solution",
    "Solver",
    "Watch",
    "descend_by_subgradient",
    "equal_power_assignments",
    "purchases",
    "refined",
    "scale",
    "solve",
    "solve_many",
    "split",
    "unpaired_assignments",
    "watched",
]
