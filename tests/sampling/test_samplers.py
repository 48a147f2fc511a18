"""The samplers against the forward equation, and the weight against its closed form."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

from hmmem import InputError, sampling

INITIAL, OFF = [0.6, 0.4, 0.0], 1 - np.eye(3)
BOUND = np.array([[0, 1.5, 0.3], [1, 0, 0.6], [0.4, 0.8, 0]])


def rates(t):
    return np.array(
        [[0, 1 + 0.5 * np.sin(3 * t), 0.3], [0.5 + 0.5 * np.exp(-t), 0, 0.6], [0.4, 0.8 - 0.4 * (t > 1), 0]]
    )


def forward(law, start, end):
    def slope(t, p):
        return p @ rates(t) - p * rates(t).sum(axis=1)

    return solve_ivp(slope, (start, end), law, rtol=1e-9, atol=1e-11).y[:, -1]


def test_weight_has_its_closed_form():
    path = pd.Series([0, 1, 1, 0, 1], index=[0, 0.5, 0.7, 1.2, 9.0])
    exits = (0.5**3 + 2**3 - 1.2**3) / 3 + 3 * 0.7
    expected = 2 * 1.3 + 4 * 0.7 - exits + np.log(0.5**2 / 2) + np.log(3 / 4)
    found = sampling.log_weight(path, lambda t: [[0, t**2], [3, 0]], [[-2, 2], [4, -4]], 2)
    assert found == pytest.approx(expected, abs=1e-6)


def test_weight_under_a_table_with_a_jump_is_exact():
    table = ([0, 1, 1, 5], [[[0, rate], [1, 0]] for rate in (1, 1, 3, 7)])
    found = sampling.log_weight(pd.Series([0, 1], index=[0, 2.0]), table, [[0, 2], [1, 0]], 3)
    assert found == pytest.approx(2 * 2 - 1 - 3.5 + np.log(4 / 2), abs=1e-14)


def test_weights_average_one_and_give_the_forward_equation():
    sample = sampling.importance(rates, 0.7 * OFF, INITIAL, 2, 100_000)
    assert abs(sample.weights.mean() - 1) < 3 * stats.sem(sample.weights) < 0.01
    for time, law in sample.law([0, 0.5, 2]).iterrows():
        assert law.to_numpy() == pytest.approx(forward(INITIAL, 0, time), abs=0.008)
    assert 0.3 * len(sample) < sample.effective_size < 0.9 * len(sample)
    assert sample.log_weights[7] == pytest.approx(sampling.log_weight(sample.path(7), rates, 0.7 * OFF, 2))


@pytest.mark.parametrize(
    ("proposal", "jumps", "end"), [(BOUND, None, 2), (0.7 * OFF, 1, 2), (0.7 * OFF, 3, 2), (0.4 * OFF, 1, 12)]
)
def test_rejection_matches_the_forward_equation_at_two_times_jointly(proposal, jumps, end):
    sample = sampling.rejection(rates, proposal, INITIAL, end, 30_000, jumps=jumps)
    joint = forward(INITIAL, 0, end - 1.2)[:, None] * [forward(row, end - 1.2, end) for row in np.eye(3)]
    counts = np.bincount(3 * sample.at(end - 1.2) + sample.at(end))
    assert stats.chisquare(counts, joint.ravel() / joint.sum() * len(sample)).pvalue > 0.01
    assert (sample.weights == 1).all()


def test_acceptance_is_one_over_the_bound_and_seeds_repeat():
    first, again = (sampling.rejection(0.5 * OFF, 0.75 * OFF, INITIAL, 2, 20_000, seed=3) for _ in range(2))
    assert first.acceptance == pytest.approx(np.exp(-0.5 * 2), rel=0.02)
    pd.testing.assert_series_equal(first.path(99), again.path(99))
    assert "20,000 paths" in repr(first)


def test_a_state_that_is_never_left():
    sample = sampling.rejection(lambda t: [[0, t], [0, 0]], [[0, 1], [0, 0]], [1, 0], 1, 20_000)
    assert sample.law(1).iloc[0, 0] == pytest.approx(np.exp(-0.5), abs=0.01)


def test_an_exceeded_bound_is_an_error_even_where_no_path_goes():
    spike = ([0, 0.5, 0.5 + 1e-9, 0.5 + 2e-9, 1], [rate * OFF for rate in (1, 1, 3, 1, 1)])
    with pytest.raises(InputError, match=r"At time 0.5 .* is 1.5 times the proposal's"):
        sampling.rejection(spike, 2 * OFF, INITIAL, 1, 1)
    with pytest.raises(InputError, match="from 1 to 0 is 2 times"):
        sampling.rejection(lambda t: [[0, 0], [1 + (0.3 < t < 0.3003), 0]], [[0, 0], [1, 0]], [1, 0], 1, 1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"proposal": np.triu(BOUND)}, "never makes that jump"),
        ({"proposal": 50 * OFF}, "too few"),
        ({"rates": lambda t: OFF * (0.2 - t)}, "must be zero or more"),
        ({"rates": lambda t: OFF * np.nan}, "finite"),
        ({"rates": lambda t: np.ones((3, 3))}, "sums to 3"),
        ({"rates": lambda t: [[0, 1], [1, 0]]}, "give 3 rows"),
        ({"rates": ([0, 1], [OFF, OFF])}, "from 0 to at least 2"),
        ({"initial": [1, 0]}, "initial has 2 states"),
        ({"end": 0}, "end is 0"),
        ({"jumps": 0}, "jumps is 0"),
        ({"size": 10**8}, "more than|too few"),
    ],
)
def test_bad_arguments(changes, message):
    arguments = {"rates": rates, "proposal": BOUND, "initial": INITIAL, "end": 2, "size": 10} | changes
    with pytest.raises(InputError, match=message):
        sampling.rejection(**arguments)


@pytest.mark.parametrize(
    ("path", "message"),
    [({0: 0, 1: 5}, "states from 0 to 1"), ({1: 0}, "start at 0"), ({0: 1, 1: 0}, "never makes the jump at time 1")],
)
def test_bad_paths(path, message):
    with pytest.raises(InputError, match=message):
        sampling.log_weight(pd.Series(path), [[0, 1], [0, 0]], [[0, 2], [0, 0]], 2)
