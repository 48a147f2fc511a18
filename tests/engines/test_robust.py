"""The robust engines: forward-only against backward, and the Euler scheme against the printed recursions."""

import numpy as np
import pytest
from scipy import stats

import hmmem
from tests.cases import GENERATOR, assorted_models, irregular_times, table_one


@pytest.mark.parametrize("engine", ["robust", "robust-euler"])
@pytest.mark.parametrize("name", assorted_models())
def test_forward_only_filters_equal_the_backward_sweep(name, engine):
    model, times = assorted_models()[name], irregular_times(300, 0.05)
    like = None if model.signal is None or name == "two signals" else np.where(np.arange(300) % 7, 0, np.nan)
    panel = [model.simulate(hmmem.Observations(times, like), seed).observations for seed in (0, 1)]
    forward, backward = (model.statistics(panel, engine, method=method) for method in ("forward", "backward"))
    for field in ("loglik", "N", "J", "G", "weight", "B", "C"):
        left, right = getattr(forward, field), getattr(backward, field)
        for key in left if isinstance(left, dict) else [None] * (left is not None):
            np.testing.assert_allclose(left[key] if key else left, right[key] if key else right, rtol=1e-10, atol=1e-10)


def test_euler_is_section_3_3_as_printed():
    model, dt = table_one(sigma=0.3), 0.1
    data = model.simulate(np.arange(40) * dt, seed=3).observations
    a, drift, rate, eye = model.generator.T, model.signal.drift, model.events["claims"].intensity, np.eye(3)
    counts = np.histogram(data.events["claims"], data.times)[0]
    q, jumps, sums = model.initial, np.zeros((3, 3, 3)), np.zeros((3, 3, 3))
    for dz, count in zip(np.diff(data.values), counts, strict=True):
        psi = stats.norm.pdf(dz, drift * dt, 0.3 * np.sqrt(dt)) * rate**count * np.exp(-rate * dt)
        step = (eye + a * dt).T
        jumps = psi * (jumps @ step + (q[:, None] * a.T * dt)[:, :, None] * eye)
        sums = psi * (sums @ step + np.array([dt, dz, count])[:, None, None] * np.diag(q))
        q = psi * (q @ step)
    found = model.statistics(data, "robust-euler")
    assert found.loglik == pytest.approx(np.log(q.sum()), abs=1e-10)
    np.testing.assert_allclose(found.N, jumps.sum(axis=2) / q.sum() * (1 - eye), atol=1e-12)
    np.testing.assert_allclose([found.J, found.G, found.B["claims"]], sums.sum(axis=2) / q.sum(), atol=1e-12)


def test_euler_counts_the_steps_in_which_it_clips():
    model = hmmem.Model(GENERATOR, signal=hmmem.Levels([0, 1, 2], 1))
    with pytest.warns(hmmem.HmmemWarning, match="in 1 steps"):
        result = model.filter(hmmem.Observations([0, 1, 4], [0.1, 0.2, 0.3]), "robust-euler")
    assert (result.clipped, result.clipped_mass) == (1, pytest.approx(1.5))


@pytest.mark.parametrize("engine", ["robust", "exact"])
def test_a_missing_increment_joins_two_steps(engine):
    model = table_one(sigma=0.2)
    full = model.simulate(np.arange(30) * 0.3, seed=0).observations
    present = np.arange(30) % 4 != 2
    gappy = hmmem.Observations(full.times, np.where(present, full.values, np.nan), full.events)
    joined = hmmem.Observations(full.times[present], full.values[present], full.events)
    for method in (model.filter, model.smooth):
        with_gaps, without = method(gappy, engine), method(joined, engine)
        assert with_gaps.loglik == pytest.approx(without.loglik, abs=1e-12)
        np.testing.assert_allclose(with_gaps.probabilities[present], without.probabilities, atol=1e-13)
        np.testing.assert_allclose(with_gaps.probabilities.sum(axis=1), 1)
    assert len(model.decode(gappy, engine)) == 30
