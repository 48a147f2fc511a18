"""The barrier filter, its error formulas and the cycle estimator."""

import numpy as np
import pytest
from scipy import stats

import hmmem
from hmmem.engines import barrier_error, cycle_rates, optimal_error
from tests.cases import table_one

TABLE = [
    (0.1, 0.1, 0.256030, 0.246005),
    (0.05, 0.05, 0.191383, 0.186487),
    (0.01, 0.01, 0.076292, 0.075020),
    (0.02, 0.05, 0.133696, 0.129813),
    (0.1, 0.03, 0.156561, 0.148745),
]


def two_states(up, down, drift=(0, 1), sigma=1.0, events=None):
    return hmmem.Model([[-up, up], [down, -down]], None, hmmem.Increments(drift, sigma), events)


@pytest.mark.parametrize(("alpha", "beta", "barrier", "optimal"), TABLE)
def test_the_formulas_give_the_table(alpha, beta, barrier, optimal):
    assert (barrier_error(alpha, beta), optimal_error(alpha, beta)) == pytest.approx((barrier, optimal), abs=5e-7)


@pytest.mark.parametrize(("alpha", "beta", "barrier", "optimal"), TABLE)
def test_simulation_gives_the_table(alpha, beta, barrier, optimal):
    """Drifts 2 and -1 and sigma 1.5 make time run four times as fast. Steps of 0.1 in the paper's time widen the
    barriers, and the formula allows for that."""
    model = two_states(4 * alpha, 4 * beta, (2, -1), 1.5)
    simulation = model.simulate(np.arange(1_000_000) / 40, seed=1)
    widened = barrier_error(alpha, beta, widen=0.5826 * 0.1**0.5)
    assert widened == pytest.approx(barrier, abs=0.005)
    for engine, expected in [("barrier", widened), ("robust", optimal)]:
        wrong = (model.filter(simulation.observations, engine).probabilities[1] > 0.5) != simulation.states
        batches = wrong.to_numpy().reshape(40, -1).mean(axis=1)
        assert batches.mean() == pytest.approx(expected, abs=3 * stats.sem(batches))


def test_limits_of_the_formulas():
    assert optimal_error(1e5, 3e5) == pytest.approx(0.25)  # no information: always guess the commoner state
    leading = -1e-9 * np.log(1e-18)  # eq. 5 and 12
    assert (barrier_error(1e-9, 1e-9), optimal_error(1e-9, 1e-9)) == pytest.approx((leading, leading), rel=0.1)
    with pytest.raises(hmmem.InputError, match="below 1/2"):
        barrier_error(0.5, 0.1)


def test_the_log_odds_are_reflected_and_events_add_their_ratio():
    model = two_states(0.05, 0.1, events={"claims": hmmem.Events([1.0, 3.0])})
    result = model.filter(hmmem.Observations([0, 1, 2, 3, 4], [0, 9, 11, 2, 5], {"claims": [3.5]}), "barrier")
    lower, upper = np.log(0.1), -np.log(0.2)
    expected = [np.log(0.5), upper, upper + 1.5 - 2, lower, lower + 2.5 - 2 + np.log(3)]
    np.testing.assert_allclose(np.log(result.probabilities[1] / result.probabilities[0]), expected)
    np.testing.assert_allclose(result.diagnostics.iloc[1:], [[lower, upper]] * 4)


def test_a_step_without_barriers_follows_the_chain():
    model = hmmem.Model([[-0.1, 0.1], [0.3, -0.3]], [1, 0], hmmem.Levels([0, 1], 1))
    data = hmmem.Observations([0, 1, 11], [0.3, np.nan, 0.8])
    result = model.filter(data, "barrier")
    np.testing.assert_allclose(result.probabilities, model.filter(data, "exact").probabilities)
    assert np.isinf(result.diagnostics).all(axis=None)


@pytest.mark.parametrize(
    ("model", "needs"),
    [
        (table_one(), "two states"),
        (two_states(0.1, 0.1, sigma=[1, 2]), "one sigma"),
        (hmmem.Model([[-1, 1], [1, -1]]), "one signal"),
        (two_states(0.1, 0.5), "barriers cross zero"),
    ],
)
def test_a_model_out_of_range_is_refused(model, needs):
    with pytest.raises(hmmem.InputError, match=f"{needs}.*Use the engine"):
        model.filter([0.0, 1.0], "barrier")


def test_cycles_are_counted_from_the_lower_barrier():
    values = np.cumsum([0, 9, -9, -9, 9, -9, 1, 9, 9, -9, 9])  # up, then two full cycles, then half a cycle
    signal = hmmem.Increments([-1, 1], 1)
    assert cycle_rates(signal, values, barrier=3) == pytest.approx((2 / 5, 2 / 5))
    assert cycle_rates(signal, [values, [0, -9, -18]], barrier=3) == pytest.approx((2 / 7, 2 / 5))
    with pytest.raises(hmmem.InputError, match="no complete cycle"):
        cycle_rates(signal, values[:4], barrier=3)


def test_cycle_rates_approach_those_of_the_hidden_path_as_the_noise_falls():
    errors = []
    for sigma in (0.2, 0.06, 0.02):
        model = two_states(1, 2, sigma=sigma)
        simulation = model.simulate(np.arange(0, 150, 5e-4), seed=2)
        stays, first = np.diff(simulation.path.index), simulation.path.iloc[0]
        known = [1 / stays[first::2].mean(), 1 / stays[1 - first :: 2].mean()]
        errors.append(np.abs(np.divide(cycle_rates(model.signal, simulation.observations), known) - 1).max())
    assert errors[0] > errors[1] > errors[2]
    assert errors[2] < 0.08
