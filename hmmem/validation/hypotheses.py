"""The tests of Damian et al. 2017, section 4. Each gives a statistic and a p-value, or NaN for too few data."""

import math

import numpy as np
from scipy import stats
from statsmodels.tsa.stattools import acf, q_stat

from hmmem.arrays import Floats
from hmmem.validation.clocks import EventClock

Outcome = tuple[float, float]
FEWEST = 5
NONE = (math.nan, math.nan)


def residual_tests(series: list[Floats], lags: int, each: bool) -> list[dict[str, Outcome]]:
    """Mean zero, standard normal, and no autocorrelation: for `each` series, and last for all together.

    The pooled Ljung-Box statistic is the sum over the series, so no lag crosses from one to the next.
    """
    boxes = [_ljung_box(residuals, lags) for residuals in series]
    tested = [statistic for statistic, _ in boxes if not math.isnan(statistic)]
    together = (sum(tested), stats.chi2.sf(sum(tested), lags * len(tested))) if tested else NONE
    samples = [*zip(series, boxes, strict=True)] * each + [(np.concatenate(series), together)]
    return [{"t": _t(sample), "ks": _ks(sample, stats.norm), "ljung-box": box} for sample, box in samples]


def event_tests(clock: EventClock) -> dict[str, Outcome]:
    """The share of unit windows with an event (the statistic), and exponential waits."""
    windows, binomial = int(clock.length), NONE
    if windows >= FEWEST or (windows and len(clock.events) >= FEWEST):
        hit = len(np.unique(np.floor(clock.events[clock.events < windows])))
        binomial = hit / windows, stats.binomtest(hit, windows, -math.expm1(-1)).pvalue
    return {"binomial": binomial, "ks": _ks(clock.gaps, stats.expon)}


def _t(sample: Floats) -> Outcome:
    if len(sample) < FEWEST:
        return NONE
    with np.errstate(divide="ignore", invalid="ignore"):
        statistic = sample.mean() / sample.std(ddof=1) * math.sqrt(len(sample))
    return statistic, 2 * stats.t.sf(abs(statistic), len(sample) - 1)


def _ks(sample: Floats, law: stats.rv_continuous) -> Outcome:
    if len(sample) < FEWEST:
        return NONE
    result = stats.ks_1samp(sample, law.cdf)
    return result.statistic, result.pvalue


def _ljung_box(residuals: Floats, lags: int) -> Outcome:
    if len(residuals) < 2 * lags + 1 or np.ptp(residuals) == 0:
        return NONE
    correlations = acf(residuals, nlags=lags, fft=len(residuals) > 200)
    statistics, pvalues = q_stat(correlations[1:], len(residuals))
    return statistics[-1], pvalues[-1]
