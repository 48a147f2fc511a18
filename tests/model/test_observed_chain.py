"""ObservedChain and Emissions from end to end, against products of scipy's exponential and against simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.linalg import expm

import hmmem

Q = np.array([[-0.3, 0.3], [0.5, -0.5]])
RATES = np.array([[[0, 2, 0.5], [3, 0, 1], [1, 4, 0]], [[0, 6, 8], [2, 0, 9], [7, 1, 0.0]]])
INTENSITY, PROBABILITIES = np.array([3.0, 10.0]), np.array([[0.7, 0.2, 0.1], [0.1, 0.3, 0.6]])
SYMBOLS, MEANS = ["a", "b", "c"], np.array([0.0, 1.0])
CHANNELS = {
    "chain": hmmem.ObservedChain(RATES, SYMBOLS),
    "emissions": hmmem.Emissions(INTENSITY, PROBABILITIES, SYMBOLS),
}
every_form = pytest.mark.parametrize(("kind", "signal"), [(k, s) for k in CHANNELS for s in (None, "levels")])


def build(kind, signal=None):
    return hmmem.Model(Q, None, signal and hmmem.Levels(MEANS, 0.8), {"y": CHANNELS[kind]})


def by_products(model, kind, data):
    """Kouritzin's unnormalized filter at each time of the data: exponentials between events, rates at them."""
    table = RATES if kind == "chain" else np.repeat((INTENSITY[:, None] * PROBABILITIES)[:, None], 3, axis=1)
    marks = [(time, SYMBOLS.index(symbol)) for time, symbol in data.events["y"].items()]
    now, last = marks.pop(0) if kind == "chain" else (data.times[0], 0)
    q, rows = model.initial, []
    for time, mark in sorted([*marks, *((time, 3 + n) for n, time in enumerate(data.times))]):
        q, now = q @ expm((Q - np.diag(table[:, last].sum(axis=1))) * (time - now)), time
        if mark < 3:
            q, last = q * table[:, last, mark], mark
        else:
            q = q if data.values is None else q * stats.norm.pdf(data.values[mark - 3], MEANS, 0.8)
            rows.append(q)
    return np.array(rows)


@every_form
def test_filter_equals_the_product_of_exponentials(kind, signal):
    model = build(kind, signal)
    data = model.simulate([0, 0.3, 1, 2.5, 2.6, 6], seed=0).observations
    result, q = model.filter(data, "exact"), by_products(model, kind, data)
    np.testing.assert_allclose(result.increments.cumsum(), np.log(q.sum(axis=1)), atol=1e-11)
    np.testing.assert_allclose(result.probabilities, q / q.sum(axis=1, keepdims=True), atol=1e-12)


@pytest.mark.parametrize("kind", CHANNELS)
def test_robust_tends_to_exact_as_steps_shrink(kind):
    model = build(kind)
    events = model.simulate([0, 6], seed=0).observations.events
    exact = model.filter(hmmem.Observations([0, 6], None, events), "exact").loglik
    assert model.filter(hmmem.Observations(np.linspace(0, 6, 60_001), None, events)).loglik == pytest.approx(
        exact, abs=2e-3
    )


def test_simulated_chain_follows_the_joint_generator():
    joint = np.kron(Q, np.eye(3))
    for k, rates in enumerate(RATES):
        joint[3 * k : 3 * k + 3, 3 * k : 3 * k + 3] += rates - np.diag(rates.sum(axis=1))
    times = np.arange(0, 4000, 0.25)
    simulation = build("chain").simulate(times, seed=0)
    pairs = 3 * simulation.states.to_numpy() + simulation.observations.events["y"].map(SYMBOLS.index).asof(times)
    counts = pd.crosstab(pairs.to_numpy()[:-1], pairs.to_numpy()[1:]).to_numpy()
    expected = counts.sum(axis=1, keepdims=True) * expm(joint * 0.25)
    assert stats.chisquare(counts.ravel(), expected.ravel(), ddof=5).pvalue > 0.01


def test_simulated_emissions_have_their_rates_in_each_state():
    simulation = build("emissions").simulate([0, 3000], seed=0)
    path, marks = simulation.path, simulation.observations.events["y"]
    occupied = np.bincount(path, np.diff([*path.index, 3000]))
    expected = (occupied * INTENSITY)[:, None] * PROBABILITIES
    counts = pd.crosstab(path.asof(marks.index).to_numpy(), marks.to_numpy()).to_numpy()
    assert stats.chi2.sf(((counts - expected) ** 2 / expected).sum(), 6) > 0.01


@every_form
def test_fit_finds_the_truth_and_never_falls(kind, signal):
    model = build(kind, signal)
    data = model.simulate(np.arange(0, 800.0), seed=1).observations
    fit = hmmem.fit(data, states=2, signal=signal, events={"y": kind}, engine="exact", starts=2)
    assert fit.converged
    assert (np.diff(fit.trace) > -1e-7).all()
    assert 0 < 2 * (fit.loglik - model.filter(data, "exact").loglik) < stats.chi2.ppf(0.999, fit.n_parameters)
    np.testing.assert_allclose(fit.model.events["y"].table, CHANNELS[kind].table, rtol=0.2, atol=0.2)
    np.testing.assert_allclose(fit.model.generator, Q, rtol=0.3)


@every_form
def test_validation_passes_the_truth_and_rejects_no_hidden_state(kind, signal):
    model = build(kind, signal)
    data = model.simulate(np.arange(0, 800.0), seed=2).observations
    assert hmmem.validate(model, data, "exact").table["pvalue"].min() > 0.005
    single = hmmem.fit(data, states=1, signal=signal, events={"y": kind}, engine="exact").model
    table = hmmem.validate(single, data, "exact").table
    assert table.loc[table["channel"] != "signal", "pvalue"].min() < 1e-6


def test_repeats_are_no_events_and_unobserved_stretches_count_for_nothing():
    model = hmmem.Model([[0]], None, None, {"y": hmmem.ObservedChain(RATES[:1], SYMBOLS)})
    data = hmmem.Observations([0, 10], None, {"y": ([-1, 1, 2, 3, 7], ["a", "a", "b", None, "c"])})
    assert model.filter(data, "exact").loglik == pytest.approx(-2.5 * 2 + np.log(2) - 4 * 1 - 5 * 3)


@pytest.mark.parametrize("kind", CHANNELS)
@pytest.mark.parametrize(("events", "message"), [(([1.0], ["z"]), "'z' is not one of"), ([1.0], "needs its symbol")])
def test_bad_marks(kind, events, message):
    with pytest.raises(hmmem.InputError, match=message):
        build(kind).filter(hmmem.Observations([0, 2], None, {"y": events}))
