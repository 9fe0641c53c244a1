"""The time-sharing relaxation in CVXPY: the oracle's peer for speed, and a check on its bound.

It shares no code with the oracle. By strong duality its value is the paper's dual bound.
"""

import warnings

import cvxpy as cp
import numpy as np
import scipy.sparse

from twr_gym import Problem


def relaxation_value(problem: Problem) -> float | None:
    """The best rate when candidates may share a subcarrier in time. None if Clarabel fails."""
    users, relays, subcarriers = problem.shape
    u, k, i, j = np.indices((users, relays, subcarriers, subcarriers)).reshape(4, -1)
    ms_snr = problem.ms_power / subcarriers * problem.ms_gain[u, k, i]
    bs_snr = problem.bs_power / subcarriers * problem.bs_gain[k, i]
    scale = problem.relay_power[k] / (1 + ms_snr + bs_snr)

    share = cp.Variable(len(u), nonneg=True)
    energy = cp.Variable(len(u), nonneg=True)  # As a part of the relay's budget.
    constraints = [_sum_by(i, share) <= 1, _sum_by(j, share) <= 1, _sum_by(k, energy) <= 1]
    nats = 0
    for snr, gain in ((ms_snr, problem.bs_gain[k, j]), (bs_snr, problem.ms_gain[u, k, j])):
        # passed ≤ share·y / (share + y), as a second-order cone.
        y, passed = cp.multiply(scale * gain, energy), cp.Variable(len(u))
        constraints.append(cp.SOC(share + y - 2 * passed, cp.vstack([2 * passed, share - y])))
        nats -= problem.weights[u] @ cp.rel_entr(share, share + cp.multiply(snr, passed))

    model = cp.Problem(cp.Maximize(nats / (2 * np.log(2))), constraints)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")  # The status says so.
        try:
            model.solve(solver=cp.CLARABEL, max_threads=1)
        except cp.SolverError:
            return None
    return float(model.solution.opt_val) if model.status == cp.OPTIMAL else None


def _sum_by(group: np.ndarray, values: cp.Variable) -> cp.Expression:
    members = (np.ones(len(group)), (group, np.arange(len(group))))
    return scipy.sparse.csr_array(members) @ values
