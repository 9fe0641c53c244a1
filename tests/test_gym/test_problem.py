import copy
import dataclasses
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support import formula_rate, random_allocation, random_problem
from twr_gym import Allocation, Problem

GAINS = {"bs_gain": np.ones((2, 3)), "ms_gain": np.ones((2, 2, 3))}
FEASIBLE = {"pairing": [2, 0, 1], "user": [0, 1, 1], "relay": [0, 0, 1], "power": [4, 6, 10]}


def test_rate_of_a_case_solved_by_hand():
    # A = 2, B = 3, m = 6, p = 3: uplink SNR 2·9/15, downlink SNR 3·6/12.
    problem = Problem([[3]], [[[2]]], bs_power=1, ms_power=1, relay_power=3, weights=2)
    assert problem.rate(Allocation([0], [0], [0], [3])) == pytest.approx(np.log2(2.2 * 2.5))


@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(1, 4), st.integers(1, 9))
def test_rate_is_the_papers_formula(seed, users, relays, subcarriers):
    problem = random_problem(seed, users, relays, subcarriers, zeros=0.1)
    allocation = random_allocation(problem, seed)
    assert problem.rate(allocation) == pytest.approx(formula_rate(problem, allocation), rel=1e-10)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"pairing": [0, 0, 1]}, "permutation, but BC subcarrier 0 is used 2 times"),
        ({"pairing": [0, 1, 3]}, r"pairing\[2\] is 3"),
        ({"user": [0, -1, 1]}, r"user\[1\] is -1"),
        ({"relay": [0, 0, 2]}, r"relay\[2\] is 2"),
        ({"relay": [0, 0.5, 1]}, "whole numbers"),
        ({"power": [4, 6.001, 10]}, "Relay 0 spends 10.001, over its power budget"),
        ({"power": [4, -1, 10]}, r"power\[1\] is -1"),
        ({"power": [4, np.nan, 10]}, r"power\[1\] is nan"),
        ({"power": [4, 1]}, "one shape"),
        (dict.fromkeys(FEASIBLE, (0,)), "one for each of the 3 subcarriers"),
    ],
)
def test_an_infeasible_allocation_names_its_rule(change, message):
    with pytest.raises(ValueError, match=message):
        Problem(**GAINS).rate(Allocation(**FEASIBLE | change))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bs_gain": [[1, 1, 1], [1, -3, 1]]}, r"bs_gain\[1, 1\] is -3.*dB"),
        ({"ms_gain": np.full((2, 2, 3), np.nan)}, r"ms_gain\[0, 0, 0\] is nan"),
        ({"bs_gain": np.ones((2, 3), complex)}, r"abs\(coefficient\)\*\*2"),
        ({"bs_gain": np.ones((3, 2))}, r"got \(3, 2\) and \(2, 2, 3\)"),
        ({"bs_gain": [[1, 1, 1], [1]]}, "different lengths"),
        ({"bs_gain": np.ones((2, 0)), "ms_gain": np.ones((2, 2, 0))}, "subcarriers must be"),
        ({"relay_power": [1, 2, 3]}, "one per relay"),
        ({"weights": "1"}, "must hold numbers"),
        ({"bs_power": np.inf}, "bs_power is inf"),
        ({"ms_power": [1, 2]}, "single number"),
    ],
)
def test_bad_input_names_the_value(change, message):
    with pytest.raises(ValueError, match=message):
        Problem(**GAINS | change)


def test_a_problem_and_its_copies_are_immutable():
    gains = np.ones((2, 3))
    problem = Problem(gains, GAINS["ms_gain"])
    gains[0, 0] = 5
    for version in (problem, copy.deepcopy(problem), pickle.loads(pickle.dumps(problem))):
        assert version == Problem(**GAINS)
        assert hash(version) == hash(problem)
        with pytest.raises(ValueError, match="read-only"):
            version.bs_gain[0, 0] = 2
        with pytest.raises(dataclasses.FrozenInstanceError):
            version.bs_power = 1
    assert problem != dataclasses.replace(problem, weights=2)
