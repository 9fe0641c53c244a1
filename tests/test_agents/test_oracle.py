import dataclasses
import multiprocessing
import tracemalloc

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

import soundness
from support import (
    SMALL,
    SOLVED_CASES,
    cell_problems,
    dual_function,
    exhaustive_optimum,
    formula_rate,
    random_allocation,
    random_problem,
)
from twr_agents import solve, solve_many
from twr_agents.oracle import assignment
from twr_bench.studies.relaxation import relaxation_value
from twr_gym import Problem
from twr_gym.physics.profiles import PROFILES

SEEDS = st.integers(0, 10**6)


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


@pytest.mark.parametrize("options", [{}, {"max_passes": 2}, {"max_passes": 9}, {"tolerance": 1e-3}])
@pytest.mark.parametrize("workers", [1, 3])
def test_a_batch_gives_each_problem_the_solution_that_it_gets_alone(options, workers):
    dead = dataclasses.replace(cell_problems(1, SMALL)[0], relay_power=0)
    problems = [*cell_problems(12), *cell_problems(40, SMALL), dead, *cell_problems(3)]
    together = solve_many(iter(problems), workers=workers, **options)
    for problem, found in zip(problems, together, strict=True):
        alone = solve(problem, **options)
        assert (found.allocation, found.rate) == (alone.allocation, problem.rate(alone.allocation))
        assert (found.upper_bound, found.iterations) == (alone.upper_bound, alone.iterations)
        np.testing.assert_array_equal(found.prices, alone.prices)
    assert solve_many([], workers=workers) == []


def test_a_slice_of_the_soundness_check():
    assert [fault for seed in range(400) if (fault := soundness.fault(seed))] == []


def test_a_proof_goes_on_in_a_branch_that_raised_the_best_rate():
    assert soundness.fault(181_837) is None


@pytest.mark.parametrize("method", ["bundle", "subgradient"])
def test_each_further_pass_keeps_or_lowers_a_true_bound(method):
    for problem in cell_problems(10, SMALL):
        optimum = solve(problem, tolerance=1e-6).rate
        found = [solve(problem, method=method, max_passes=n) for n in range(1, 9)]
        assert all(0 < each.iterations <= n + 1 for n, each in enumerate(found))
        assert all(each.rate == problem.rate(each.allocation) for each in found)
        bounds = [each.upper_bound for each in found]
        assert bounds == sorted(bounds, reverse=True)
        assert bounds[0] > bounds[-1] >= optimum


def test_the_passes_limit_a_proof_too():
    (problem,) = cell_problems(1, taps=1)
    assert solve(problem, tolerance=1e-9, max_passes=25).iterations == 25


def test_one_pass_gives_99_percent_on_the_papers_cell():
    problems = cell_problems(300)
    quick, full = (sum(s.rate for s in solve_many(problems, max_passes=n)) for n in (1, None))
    assert 0.993 < quick / full < 1


def test_a_loose_tolerance_stops_within_about_a_pass_of_being_met():
    problems = cell_problems(40)
    loose = solve_many(problems, tolerance=1e-2)
    assert max(found.gap for found in loose) <= 1e-2
    needed = [next(n for n in range(1, 20) if solve(p, max_passes=n).gap <= 1e-2) for p in problems]
    assert np.mean([found.iterations for found in loose]) < np.mean(needed) + 0.3
    assert np.mean(needed) < 0.6 * np.mean([found.iterations for found in solve_many(problems)])


@pytest.mark.parametrize("power_db", [10, 40])
def test_many_subcarriers(power_db):
    """Beyond the size at which an auction starts the assignment."""
    powers = dict.fromkeys(("bs_power_db", "ms_power_db", "relay_power_db"), power_db)
    (problem,) = cell_problems(1, users=1, relays=1, subcarriers=640, **powers)
    found = solve(problem)
    assert found.gap < 1e-5
    assert found.upper_bound == pytest.approx(dual_function(problem, found.prices), rel=2e-7)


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


compiled_assign, compiled_bid_up = numba.njit(assignment.assign), numba.njit(assignment.bid_up)


@settings(max_examples=200)
@given(SEEDS, st.sampled_from([1, 2, 5, 9, 40, 130]), st.sampled_from([0, 0.3, 0.7]), st.booleans())
def test_the_assignment_solver_matches_scipy(seed, size, forbidden, auction):
    random = np.random.default_rng(seed)
    profit = random.integers(5, size=(size, size)) + random.random((size, size)) * (seed % 2)
    if seed % 3 == 0:  # As at low SNR: nearly a product, with idle rows and columns.
        profit = np.maximum(np.outer(*random.random((2, size))) + 0.01 * profit - 0.4, 0)
    profit[random.random((size, size)) < forbidden] = -np.inf
    columns, rent = np.empty(size, int), random.normal(size=size)
    scratch = np.empty((2, size)), np.empty((3, size), int), np.zeros(1, int)
    if auction:
        compiled_bid_up(profit, rent, columns, np.empty(size), scratch[2])
    is_possible = compiled_assign(profit, rent, columns, *scratch)
    best = profit[linear_sum_assignment(np.maximum(profit, -1e6), maximize=True)].sum()
    assert is_possible == (best > -np.inf)
    if is_possible:
        assert rent.min() == 0
        assert sorted(columns) == list(range(size))
        dual = (profit - rent).max(axis=1).sum() + rent.sum()
        assert [profit[range(size), columns].sum(), dual] == pytest.approx([best, best], rel=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "subgradients"}, "Did you mean 'subgradient'"),
        ({"tolerance": -1}, "tolerance must be"),
        ({"time_limit": float("nan")}, "time_limit must be"),
        ({"method": "subgradient", "tolerance": 1e-3}, "cannot prove"),
        ({"max_passes": 0}, "max_passes must be"),
        ({"max_passes": 1.5}, "max_passes must be"),
        ({"workers": 0}, "workers must be"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        solve_many([random_problem(0)], **options)


def test_a_solve_leaves_nothing_behind_for_the_next():
    """Solves of one size take turns in the same arrays."""
    problems = [random_problem(seed, spread_db=20, zeros=0.3) for seed in range(30)]
    options = [{}, {"max_passes": 1}, {"tolerance": 1e-6}, {"method": "subgradient"}] * 8

    def outcome(solution):
        numbers = solution.rate, solution.upper_bound, solution.iterations, *solution.prices
        return solution.allocation, numbers

    in_turn = [solve(problem, **each) for problem, each in zip(problems, options, strict=False)]
    for problem, each, solution in zip(problems, options, in_turn, strict=False):
        solve(random_problem(0, users=1))
        assert outcome(solve(problem, **each)) == outcome(solution)
