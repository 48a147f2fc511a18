"""Cases that break other libraries. Missing values in every engine, and bad input, are tested beside those parts."""

import numpy as np
import pytest

import hmmem
from tests.cases import GENERATOR, table_one

TRUTH = hmmem.Model(GENERATOR, signal=hmmem.Levels([1.0, 2.0, 4.0], 0.4))
TIMES = np.arange(800) * 0.1
DATA = TRUTH.simulate(TIMES, seed=0).observations


def assert_valid(model):
    assert np.isfinite(model.generator).all()
    assert (model.generator - np.diag(model.generator.diagonal()) >= 0).all()
    np.testing.assert_allclose(model.generator.sum(axis=1), 0, atol=1e-9)


def test_a_state_with_no_weight_is_named():
    with pytest.warns(hmmem.HmmemWarning, match="State 2 gets almost no weight"):
        fit = hmmem.fit(DATA, start=hmmem.Model(GENERATOR, signal=hmmem.Levels([1, 3, 500], 0.4)))
    assert_valid(fit.model)
    assert np.isfinite(fit.parameters).all()


@pytest.mark.parametrize("seed", range(3))
def test_more_states_than_the_data_have(seed):
    values = np.repeat([0.0, 5.0, 0.0, 5.0], 100) + np.random.default_rng(seed).normal(size=400) / 10
    with pytest.warns(hmmem.HmmemWarning) as caught:
        fit = hmmem.fit(values, states=4)
    assert any("State " in str(warning.message) for warning in caught)
    assert_valid(fit.model)


@pytest.mark.parametrize("noise", ["gaussian-by-state", "t-by-state"])
def test_stale_quotes_give_a_finite_fit_and_a_floor_relative_to_the_data(noise):
    values, floors = np.concatenate([np.random.default_rng(0).normal(size=200), np.full(100, 3.0)]), []
    for unit in (1, 1e4):
        with pytest.warns(hmmem.HmmemWarning) as caught:
            fit = hmmem.fit(values * unit, states=2, noise=noise)
        assert any("sigma[1] is at its floor" in str(warning.message) for warning in caught)
        assert np.isfinite(fit.loglik)
        floors.append(fit.model.signal.sigma[1] / unit)
    assert floors[0] == pytest.approx(floors[1])


def test_constant_data_fit():
    with pytest.warns(hmmem.HmmemWarning):
        assert np.isfinite(hmmem.fit([2.0] * 30, states=2).loglik)


@pytest.mark.parametrize(("unit", "days"), [(100.0, 1.0), (1e-4, 365.25)])
def test_units_only_rescale_the_fit(unit, days):
    base = hmmem.fit(DATA, 3).model
    other = hmmem.fit(hmmem.Observations(TIMES * days, DATA.values * unit), 3).model
    np.testing.assert_allclose(other.signal.mean / unit, base.signal.mean, rtol=1e-6)
    np.testing.assert_allclose(other.generator * days, base.generator, rtol=1e-3, atol=1e-4)


def test_states_keep_their_order_whatever_the_seed_or_the_order_of_the_panel():
    panel = [TRUTH.simulate(TIMES, seed).observations for seed in range(3)]
    means = [hmmem.fit(panel[::order], 3, seed=seed).model.signal.mean for seed, order in ((0, 1), (1, -1), (2, 1))]
    np.testing.assert_allclose(means, [[1, 2, 4]] * 3, atol=0.05)
    events = hmmem.Model([[-0.2, 0.2], [0.2, -0.2]], events={"e": hmmem.Events([9, 1])}).simulate(TIMES, 0).observations
    assert all(np.diff(hmmem.fit(events, 2, seed=seed).model.events["e"].intensity) > 5 for seed in range(3))


@pytest.mark.parametrize("engine", ["robust", "exact"])
def test_appended_data_leave_the_filter_unchanged_even_at_a_missing_value(engine):
    whole = (
        table_one().simulate(hmmem.Observations(TIMES[:60], np.where(np.arange(60) % 10, 0, np.nan)), 0).observations
    )
    for cut in (25, 30):
        early = table_one().filter(whole.until(TIMES[cut]), engine).probabilities
        np.testing.assert_allclose(
            early, table_one().filter(whole, engine).probabilities[: len(early)].to_numpy()[: cut + 1], atol=1e-13
        )


def test_a_ragged_panel_sums_over_its_series():
    panel = [DATA, hmmem.Observations([3.0], [1.5]), DATA.until(5)]
    assert TRUTH.filter(panel).loglik == pytest.approx(sum(TRUTH.filter(one).loglik for one in panel), abs=1e-9)
    assert hmmem.fit(panel, 3).converged


@pytest.mark.parametrize("engine", ["robust", "exact"])
def test_zeros_stay_zero_in_a_block_diagonal_generator(engine):
    generator = np.kron(np.eye(2), [[-0.5, 0.5], [0.5, -0.5]])
    start = hmmem.Model(generator, signal=hmmem.Levels([0, 2, 30, 32], 0.5))
    fit = hmmem.fit([start.simulate(TIMES, seed).observations for seed in range(6)], start=start, engine=engine)
    assert np.array_equal(fit.model.generator == 0, generator == 0)
    np.testing.assert_allclose(fit.model.signal.mean, [0, 2, 30, 32], atol=0.1)


def test_a_fixed_parameter_comes_back_bit_for_bit():
    start = hmmem.Model(GENERATOR / 3, [1 / 3, 1 / 7, 1 - 1 / 3 - 1 / 7], hmmem.Levels([np.pi / 3, 2, 4], np.e / 7))
    model = hmmem.fit(DATA, start=start, fixed=["generator[0,1]", "mean[0]", "sigma", "initial[1]"]).model
    assert (model.generator[0, 1], model.initial[1]) == (start.generator[0, 1], start.initial[1])
    assert (model.signal.mean[0], model.signal.sigma) == (np.pi / 3, np.e / 7)
    assert model.signal.mean[1] != 2


@pytest.mark.parametrize("engine", ["robust", "exact"])
def test_a_value_fifty_sigma_out(engine):
    model = hmmem.Model(GENERATOR, signal=hmmem.Increments([-1, 0, 1], 1))
    result = model.smooth([0.0, 0.3, 51.3, 51.0], engine)
    assert -1260 < result.loglik < -1250
    np.testing.assert_allclose(result.probabilities.sum(axis=1), 1)


def test_ten_million_steps():
    model = hmmem.Model([[-1, 1], [1, -1]], signal=hmmem.Levels([0, 0], 1))
    values = np.random.default_rng(0).normal(size=10_000_000)
    exact = -(values @ values + len(values) * np.log(2 * np.pi)) / 2
    stats = model.statistics(values)
    assert [stats.loglik, model.filter(values).loglik] == pytest.approx([exact, exact], rel=1e-11)
    assert stats.J.sum() == pytest.approx(len(values) - 1, rel=1e-11)


def test_the_stop_reason_tells_a_limit_from_a_fall():
    with pytest.warns(hmmem.HmmemWarning, match="did not converge"):
        short = hmmem.fit(DATA, start=hmmem.Model(GENERATOR, signal=hmmem.Levels([0, 1, 2], 2)), max_iter=2)
    assert (short.converged, short.stop_reason, len(short.trace)) == (False, "iteration limit reached", 3)
    coarse = table_one().simulate(np.arange(400) * 0.25, seed=0).observations
    with pytest.warns(hmmem.HmmemWarning) as caught:
        fell = hmmem.fit(coarse, start=table_one(), engine="robust-euler")
    assert (fell.converged, fell.stop_reason, fell.loglik) == (False, "likelihood fell", fell.trace.max())
    assert "The likelihood fell" in str(caught[0].message)


def test_a_plain_list_of_ten_numbers_fits():
    fit = hmmem.fit([1, 2, 1, 2, 1, 8, 9, 8, 9, 8], states=2, signal="levels")
    np.testing.assert_allclose(fit.model.signal.mean, [1.4, 8.4])
    assert "mean[1]" in fit.summary()


@pytest.mark.filterwarnings("ignore::hmmem.HmmemWarning")
@pytest.mark.parametrize("signal", ["levels", "increments", "reverting"])
@pytest.mark.parametrize("noise", ["t", "gaussian-by-state", "t-by-state"])
def test_signals_without_a_closed_form_climb_on_data_that_suit_them_badly(signal, noise):
    rng = np.random.default_rng(0)
    for values in (rng.normal(size=30), rng.normal(size=400).cumsum(), np.repeat([0.0, 1.0], 50), [1.0, 1.0]):
        fit = hmmem.fit(values, 2, signal, noise=noise, starts=2, max_iter=60)
        assert fit.stop_reason != "likelihood fell"
        assert np.isfinite(fit.parameters).all()


@pytest.mark.filterwarnings("ignore::hmmem.HmmemWarning")
def test_one_sentinel_value_does_not_lift_the_floor_on_sigma():
    start = hmmem.Model(GENERATOR, signal=hmmem.Levels([0, 1, 1e8], 1))
    fit = hmmem.fit(np.append(np.random.default_rng(0).normal(size=300) / 2, 99_999_999), start=start)
    assert fit.model.signal.sigma < 0.6


def test_many_ties_that_favour_an_unreachable_state():
    model = hmmem.Model([[-1, 1], [0, 0]], [0, 1], hmmem.Increments([0, 1], 1), {"c": hmmem.Events([5, 1])})
    data = hmmem.Observations([0, 1, 2], [0, None, 1], {"c": [0.5] * 1000})
    np.testing.assert_array_equal(model.filter(data).probabilities[1], 1)
    assert hmmem.validate(model, data).table.query("channel == 'c' and test == 'ks'")["pvalue"].item() < 1e-10
