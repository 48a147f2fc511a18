"""The tests hold their level under the true model, and find a wrong one."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.diagnostic import acorr_ljungbox

import hmmem
from tests.cases import GENERATOR, assorted_models, table_one

TIMES = np.arange(20_001) / 500


def rejection_rates(model, datasets, **options):
    tables = pd.concat([hmmem.validate(model, data, **options).table for data in datasets])
    return (tables["pvalue"] < 0.05).groupby([tables["series"], tables["channel"], tables["test"]]).mean()["all"]


def test_200_paths_of_table_one_reject_at_the_nominal_rate_and_case_two_nearly_always():
    truth = table_one()
    datasets = [truth.simulate(TIMES, seed).observations for seed in range(200)]
    assert rejection_rates(truth, datasets).between(0.015, 0.095).all()
    flat = hmmem.Model(GENERATOR, None, hmmem.Increments([0, 0, 0], 0.05), {"claims": hmmem.Events([5.6 / 3] * 3)})
    assert rejection_rates(flat, datasets)["signal", "ljung-box"] > 0.97


def test_exact_residuals_are_right_at_coarse_steps_where_the_others_are_not():
    truth = table_one(scale=2)
    data = truth.simulate(np.arange(3000) * 0.5, seed=0).observations
    assert hmmem.validate(truth, data, "exact").table["pvalue"].min() > 0.01
    assert "coarse for the engine 'robust'" in hmmem.validate(truth, data).notes[0]
    for options in ({}, {"engine": "exact", "residual": "innovation"}):
        assert (
            hmmem.validate(truth, data, **options).table.query("channel == 'signal' and test == 'ks'")["pvalue"].item()
            < 1e-4
        )


@pytest.mark.parametrize("name", assorted_models())
def test_every_kind_of_model_passes_on_its_own_data(name):
    model = assorted_models()[name]
    table = hmmem.validate(model, model.simulate(np.arange(20_000) * 0.02, seed=1).observations).table
    assert table["pvalue"].min() > 0.002


def test_joined_clocks_keep_the_level_for_firms_with_few_events():
    model = hmmem.Model(GENERATOR, events={"default": hmmem.Events([0.05, 0.1, 0.4], "once")})
    panels = [[model.simulate([0, 1, 2], [seed, k]).observations for k in range(100)] for seed in range(25)]
    assert rejection_rates(model, panels).max() <= 0.16


def test_the_wrong_mix_of_marks_is_found():
    drawn, claimed = (
        hmmem.Model([[0]], events={"tick": hmmem.Emissions([5], [mix])}) for mix in ([0.8, 0.2], [0.5, 0.5])
    )
    assert hmmem.validate(claimed, drawn.simulate([0, 100], seed=0).observations).table["pvalue"].max() < 0.01


def test_pooled_ljung_box_is_the_sum_over_series_as_statsmodels_gives_them():
    panel = {name: np.random.default_rng(k).normal(size=60 + k) for k, name in enumerate("ab")}
    table = hmmem.validate(hmmem.Model([[0]], signal=hmmem.Levels([0], 1)), panel).table
    assert list(table.columns) == ["series", "channel", "test", "statistic", "pvalue"]
    expected = [acorr_ljungbox(values, [10])["lb_stat"].item() for values in panel.values()]
    assert table.query("test == 'ljung-box'")["statistic"].tolist() == pytest.approx([*expected, sum(expected)])


def test_ties_and_too_few_events_are_explained():
    model = hmmem.Model([[0]], events={"e": hmmem.Events([1.0])})
    result = hmmem.validate(model, hmmem.Observations([0, 1, 2], events={"e": [0.5, 0.5, 1.5]}))
    assert result.table["pvalue"].isna().all()
    assert "1 of 3 events share their time" in result.notes[0]
    assert "too few data" in result.notes[1]
    assert (result.gaps["e"] > 0).all()


def test_the_plot_has_a_qq_plot_and_a_correlogram_for_the_signal_and_a_qq_plot_for_the_events():
    figure = hmmem.validate(table_one(), table_one().simulate(TIMES[:5000], 0).observations).plot()
    assert [axes.get_xlabel() for axes in figure.axes] == ["standard normal", "lag", "standard exponential"]
    assert figure._repr_png_().startswith(b"\x89PNG")
