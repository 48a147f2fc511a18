"""With one hidden jump in two steps, exact EM is unbiased and the end-state engines are not."""

import numpy as np
import pytest
from scipy import stats

import hmmem

TRUTH = np.array([0.4, 0.6, -1.0, 1.0, 0.4])


def two_states(up, down, low, high, sigma):
    return hmmem.Model([[-up, up], [down, -down]], signal=hmmem.Increments([low, high], sigma))


def errors_in_standard_errors(engine):
    estimates = []
    for seed in range(8):
        data = two_states(*TRUTH).simulate(np.arange(1500), seed=seed).observations
        model = hmmem.fit(data, start=two_states(0.2, 0.2, -0.5, 0.5, 0.8), engine=engine, tol=1e-7).model
        estimates.append([model.generator[0, 1], model.generator[1, 0], *model.signal.drift, model.signal.sigma])
    return (np.mean(estimates, axis=0) - TRUTH) / stats.sem(estimates)


def test_exact_em_recovers_the_parameters():
    assert np.abs(errors_in_standard_errors("exact")).max() < 3


@pytest.mark.filterwarnings("ignore:The likelihood fell")
@pytest.mark.parametrize("engine", ["robust", "robust-euler"])
def test_end_state_engines_are_biased_and_say_so(engine):
    with pytest.warns(hmmem.HmmemWarning, match="coarse"):
        assert np.abs(errors_in_standard_errors(engine)).min() > 5
