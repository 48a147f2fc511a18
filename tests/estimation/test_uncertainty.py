"""Standard errors, intervals and the bootstrap, against closed forms and simulation."""

import numpy as np
import pytest

import hmmem

TRUTH = hmmem.Model([[-1, 1], [2, -2]], None, hmmem.Levels([0, 1], 0.6), {"claims": hmmem.Events([1, 5])})


def test_one_state_has_the_textbook_errors():
    data = hmmem.Observations(np.arange(400.0), np.random.default_rng(0).normal(size=400), {"e": np.arange(1, 26.0)})
    fit = hmmem.fit(data, states=1)
    errors, sigma = fit.intervals()["std_error"], fit.model.signal.sigma
    assert errors[["mean[0]", "sigma", "e.intensity[0]"]].tolist() == pytest.approx(
        [sigma / 20, sigma / 800**0.5, 5 / 399], rel=1e-4
    )


def test_95_percent_intervals_cover_between_90_and_99_percent_of_the_time():
    covered = []
    for seed in range(300):
        fit = hmmem.fit(
            TRUTH.simulate(np.arange(2000) * 0.05, seed).observations, start=TRUTH, engine="exact", fixed=["initial"]
        )
        table = fit.intervals()
        truth = [1, 2, 0, 1, 0.6, 1, 5]
        covered.append((table["low"] < truth) & (table["high"] > truth))
    assert (np.abs(np.mean(covered, axis=0) - 0.945) <= 0.045).all()


def test_boundary_and_unidentified_estimates_are_marked():
    data = TRUTH.simulate(np.arange(1000) * 0.05, seed=0).observations
    quiet = hmmem.Observations(data.times, data.values, {"claims": []})
    row = hmmem.fit(quiet, start=TRUTH).intervals().loc["claims.intensity[0]"]
    assert (row["status"], row["low"]) == ("at boundary", 0)
    assert 0.05 < row["high"] < 0.15
    twins = hmmem.Model(TRUTH.generator, signal=hmmem.Levels([0.3, 0.3], 0.7))
    with pytest.warns(hmmem.HmmemWarning, match="cannot be told"):
        table = hmmem.fit(data.values, start=twins, tied=[["mean"]]).intervals()
    assert table["status"][["generator[0,1]", "generator[1,0]", "mean[0]"]].tolist() == ["not identified"] * 2 + ["ok"]


def test_the_bootstrap_agrees_with_the_information_and_corrects_p_values():
    fit = hmmem.fit(TRUTH.simulate(np.arange(2000) * 0.02, seed=0).observations, start=TRUTH, fixed=["initial"])
    replicates = fit.bootstrap(100)
    np.testing.assert_allclose(replicates.intervals()["std_error"], fit.intervals()["std_error"], rtol=0.35)
    t_test = replicates.tests.set_index(["channel", "test"]).loc["signal", "ks"]
    assert t_test["pvalue"] < t_test["nominal"]  # fitting flatters the residuals, and the bootstrap knows
