import multiprocessing
import tracemalloc
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

from support import (
    SOLVED_CASES,
    cell_problems,
    exhaustive_optimum,
    formula_rate,
    powers_at_price,
    random_allocation,
    random_problem,
    weighted_rates,
)
from twr_agents import solve, solve_many
from twr_agents.oracle import assignment
from twr_bench.studies.relaxation import relaxation_value
from twr_gym import Problem
from twr_gym.physics.profiles import PROFILES

SEEDS = st.integers(0, 10**6)


def dual_function(problem, prices):
    """The paper's g(λ), by bisection and SciPy's assignment."""
    users, relays, subcarriers = problem.shape
    candidates = tuple(np.indices((subcarriers, subcarriers, users, relays)).reshape(4, -1))
    price = prices[candidates[3]]
    power = powers_at_price(problem, candidates, price, most=1e9)
    profit = weighted_rates(problem, *candidates, power) - price * power
    best = profit.reshape(subcarriers, subcarriers, -1).max(axis=2)
    return best[linear_sum_assignment(best, maximize=True)].sum() + prices @ problem.relay_power


@pytest.mark.parametrize("case", SOLVED_CASES, ids=lambda case: case["family"])
def test_solved_cases(case):
    problem, best_known = Problem(**case["problem"]), case["best_known_rate"]
    solution = solve(problem)
    assert solution.rate == problem.rate(solution.allocation)
    assert solution.rate == pytest.approx(formula_rate(problem, solution.allocation))
    assert solution.rate >= 0.999 * best_known
    assert solution.upper_bound >= best_known
    assert solution.upper_bound == pytest.approx(case["dual_bound"], rel=3e-6)
    if case["family"] == "tiny":
        exact = solve(problem, tolerance=1e-6)
        assert exact.rate == pytest.approx(case["optimum"], rel=1e-6)
        assert 0 <= exact.gap <= 1e-6


@settings(max_examples=25)
@given(
    SEEDS, st.sampled_from([(2, 2, 3), (1, 3, 3), (3, 3, 1), (2, 3, 2)]), st.sampled_from([0, 0.2])
)
def test_a_tolerance_gives_the_exhaustive_optimum(seed, shape, zeros):
    problem = random_problem(seed, *shape, zeros=zeros)
    optimum, solution = exhaustive_optimum(problem), solve(problem, tolerance=1e-6)
    assert solution.rate == pytest.approx(optimum, rel=1e-6)
    assert solution.upper_bound >= optimum
    assert solution.gap <= 1e-6


@pytest.mark.parametrize("method", ["bundle", "subgradient"])
@settings(max_examples=10)
@given(SEEDS)
def test_the_bound_is_the_dual_function_at_the_prices(method, seed):
    problem = random_problem(seed, 3, 2, 6)
    solution = solve(problem, method=method)
    assert solution.upper_bound == pytest.approx(dual_function(problem, solution.prices), rel=1e-8)


def test_the_bound_is_cvxpys_relaxation():
    problem = random_problem(1, 2, 3, 5, spread_db=4)
    assert solve(problem).upper_bound == pytest.approx(relaxation_value(problem), rel=5e-6)


@settings(max_examples=400)
@given(SEEDS, st.sampled_from([20, 50, 120]), st.sampled_from([0, 0.3]))
def test_the_bound_holds_at_extreme_values(seed, spread_db, zeros):
    problem = random_problem(seed, 1 + seed % 3, 1 + seed % 4, 1 + seed % 5, spread_db, zeros)
    solution = solve(problem)
    assert solution.upper_bound >= max(
        solution.rate, problem.rate(random_allocation(problem, seed))
    )
    assert np.isfinite([solution.upper_bound, *solution.prices]).all()


def test_a_steep_then_flat_marginal_rate_does_not_stop_newton_early():
    # The uplink is worth little and saturates at once; the downlink is nearly linear.
    problem = Problem([[1e5]], [[[1e-4]]], bs_power=1e-3, ms_power=1e-8, relay_power=1e3)
    solution = solve(problem)
    assert solution.rate <= solution.upper_bound <= solution.rate * (1 + 2e-6)


@pytest.mark.parametrize(
    "nothing", [{"relay_power": 0}, {"weights": 0}, {"bs_power": 0, "ms_power": 0}]
)
def test_nothing_to_gain_has_no_gap(nothing):
    solution = solve(Problem(np.ones((2, 3)), np.ones((2, 2, 3)), **nothing), tolerance=1e-6)
    assert (solution.rate, solution.upper_bound, solution.gap) == (0, 0, 0)


def test_a_rate_that_only_pairing_can_earn():
    solution = solve(Problem([[1, 0]], [[[0, 1]]]), tolerance=1e-6)
    assert solution.allocation.pairing.tolist() == [1, 0]
    assert solution.rate == pytest.approx(np.log2(1 + 5 * 5 / (5 + 6)))


def test_the_gap_on_the_papers_cell():
    problems = cell_problems(300)
    assert np.mean([solution.gap for solution in solve_many(problems)]) <= 2e-4
    assert max(solution.gap for solution in solve_many(problems[:60], tolerance=1e-6)) <= 1e-6


@pytest.mark.parametrize("profile", PROFILES[1:])
def test_the_gap_on_every_profile(profile):
    assert np.mean([s.gap for s in solve_many(cell_problems(40, profile=profile))]) < 1e-3


def test_the_papers_iteration_comes_close_on_its_cell():
    for problem in cell_problems(3):
        theirs, ours = solve(problem, method="subgradient"), solve(problem)
        assert theirs.rate >= 0.97 * ours.rate
        assert theirs.upper_bound == pytest.approx(ours.upper_bound, rel=2e-3)


def test_a_time_limit_leaves_a_true_bound():
    case = next(case for case in SOLVED_CASES if case["family"] == "flat")
    solution = solve(Problem(**case["problem"]), tolerance=1e-9, time_limit=0)
    assert solution.rate <= case["best_known_rate"] * (1 + 1e-9) <= solution.upper_bound
    assert solution.gap > 1e-9


def test_results_do_not_depend_on_the_workers():
    problems = cell_problems(24)
    for one, many in zip(solve_many(problems), solve_many(iter(problems), workers=3), strict=True):
        assert (one.allocation, one.upper_bound) == (many.allocation, many.upper_bound)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_forked_workers_solve_after_the_parent_has():
    problems = cell_problems(4)
    expected = [solution.rate for solution in solve_many(problems, workers=2)]
    with multiprocessing.get_context("fork").Pool(2) as pool:
        assert [s.rate for s in pool.map_async(solve, problems).get(timeout=120)] == expected


def test_memory_is_far_below_one_number_for_each_candidate():
    (problem,) = cell_problems(1, users=16, relays=4, subcarriers=256)
    solve(random_problem(0))
    tracemalloc.start()
    solve(problem, time_limit=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * 16 * 4 * 256**2


@pytest.mark.parametrize("auction_above", [0, 512])
@given(SEEDS, st.integers(1, 9), st.sampled_from([0, 0.3, 0.7]))
def test_the_assignment_solver_matches_scipy(auction_above, seed, size, forbidden):
    random = np.random.default_rng(seed)
    profit = random.integers(5, size=(size, size)) + random.random((size, size)) * (seed % 2)
    profit[random.random((size, size)) < forbidden] = -np.inf
    columns, rent = np.empty(size, int), random.normal(size=size)
    with mock.patch.object(assignment, "_AUCTION_ABOVE", auction_above):  # As plain Python.
        total = assignment.assign(profit, rent, columns, np.empty(size), np.empty((3, size), int))
    best = profit[linear_sum_assignment(np.maximum(profit, -1e6), maximize=True)].sum()
    assert total == pytest.approx(best)
    if best > -np.inf:
        assert sorted(columns) == list(range(size))
        assert profit[range(size), columns].sum() == pytest.approx(best)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "subgradients"}, "Did you mean 'subgradient'"),
        ({"tolerance": -1}, "tolerance must be"),
        ({"time_limit": float("nan")}, "time_limit must be"),
        ({"method": "subgradient", "tolerance": 1e-3}, "cannot prove"),
        ({"workers": 0}, "workers must be"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        solve_many([random_problem(0)], **options)
