"""Signals and their simulation, against scipy and closed forms."""

import numpy as np
import pytest
from scipy import stats

import hmmem
from tests.cases import GENERATOR, irregular_times


def one_state(signal):
    return hmmem.Model([[0]], signal=signal)


def test_student_noise_has_scipys_density():
    values = [0.3, -2.0, np.nan, 9.0]
    expected = np.nansum(stats.t.logpdf(values, 4, 0.5, 0.7))
    assert one_state(hmmem.Levels([0.5], 0.7, df=4)).filter(values).loglik == pytest.approx(expected)


def test_mean_reversion_over_uneven_gaps_is_an_ornstein_uhlenbeck_process():
    t, values = irregular_times(12, 0.4), np.random.default_rng(0).normal(size=12)
    covariance = 0.8**2 / (2 * 1.7) * np.exp(-1.7 * np.abs(np.subtract.outer(t, t)))
    seen = np.arange(12) != 5
    expected = stats.multivariate_normal.logpdf(values[seen], np.full(11, 0.2), covariance[np.ix_(seen, seen)])
    data = hmmem.Observations(t, np.where(seen, values, np.nan))
    assert one_state(hmmem.MeanReverting([0.2], 1.7, 0.8)).filter(data).loglik == pytest.approx(expected)


def test_the_scale_follows_recent_changes_as_documented():
    z, phi = np.array([0.0, 0.5, 9.0, 1.5]), np.exp(-2.0)
    recent = [0.3, (0.3 + 0.5) / 2, ((0.3 + 0.5) / 2 + 5 * 0.5) / 2]  # the change of 8.5 is capped
    scales = (0.4 * 0.3 + 0.6 * np.array(recent)) * np.sqrt((1 - phi**2) / 4)
    expected = stats.norm.logpdf(0, 0, 0.3 / 2) + stats.norm.logpdf(z[1:], phi * z[:-1], scales).sum()
    signal = hmmem.MeanReverting([0], kappa=2, sigma=0.3, feedback=0.6, half_life=1)
    assert one_state(signal).filter(z).loglik == pytest.approx(expected)


def test_two_signals_multiply_their_densities_and_are_found_by_name():
    model = one_state({"1y": hmmem.Levels([0], 1), "5y": hmmem.Levels([3], 2)})
    data = hmmem.Observations([0, 1], {"5y": [2.0, np.nan], "1y": [0.5, -0.5]})
    assert model.filter(data).loglik == pytest.approx(stats.norm.logpdf([0.5, -0.5, 2], [0, 0, 3], [1, 1, 2]).sum())


def test_the_simulated_chain_has_the_generators_rates():
    simulation = hmmem.Model(GENERATOR).simulate([0, 20_000], seed=0)
    estimate = hmmem.fit_known_path(simulation.observations, simulation.path, hmmem.Model(GENERATOR * 3))
    np.testing.assert_allclose(estimate.generator, GENERATOR, atol=0.025)


@pytest.mark.parametrize("exposure", [hmmem.SelfExciting(4.0), lambda t, past: 1 + np.exp(-4 * (t - past[-20:])).sum()])
def test_self_exciting_events_come_at_the_hawkes_rate(exposure):
    model = hmmem.Model([[0]], events={"claims": hmmem.Events([1.0], exposure)})
    count = len(model.simulate(np.arange(0, 1501, 5), seed=1).observations.events["claims"])
    assert count / 1500 == pytest.approx(1 / (1 - 1 / 4), abs=3 * np.sqrt(1 / 0.75**3 / 1500))
