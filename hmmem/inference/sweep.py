"""The filter and the backward sweep in vector instructions. `reference` says the same thing plainly.

The filter is rescaled only when its mass drifts far from 1. The sweep needs neither the weights nor the
scale, as `smoothed[n-1] = q[n-1] * (P @ (smoothed[n] / (q[n-1] @ P)))`, and it overwrites the filter.
"""

from typing import Any

import numpy as np

from hmmem.arrays import Floats, Integers, log
from hmmem.compiled import compiled
from hmmem.inference import reference
from hmmem.inference.simd import (
    accumulate,
    exp,
    full,
    largest,
    load,
    minimum,
    padded,
    smallest,
    store,
    times,
    total,
)
from hmmem.inference.steps import Filtered, Posterior, Steps

# While every predicted probability stays above this, whatever has underflowed is below rounding error.
_SAFE = 1e-140
_NO_ROWS, _NO_WEIGHTS = np.empty(0), np.empty((0, 0))


def filtered(initial: Floats, steps: Steps) -> Filtered:
    """P(X[n] | data up to n) and the log-likelihood of each row."""
    increments = np.empty(len(steps.which))
    loglik, q = _run_forward(initial, steps, increments)
    if not np.isfinite(loglik):
        return reference.filtered(initial, steps)
    return Filtered(q, increments if steps.bell is None else increments + steps.bell.constant)


def posterior(initial: Floats, steps: Steps, every_row: bool = True) -> Posterior:
    """P(X[n] | all data) and the sums that the E-step needs."""
    loglik, q = _run_forward(initial, steps, _NO_ROWS)
    if not np.isfinite(loglik):
        return reference.posterior(initial, steps)
    states = len(initial)
    y, weight, centre, _ = _bell(steps)
    sensitivity, moments = (
        np.zeros((len(steps.matrices), states, padded(states))),
        np.zeros((4, padded(states))),
    )
    _backward(
        (0,) * states,
        steps.matrices,
        steps.which,
        steps.starts,
        y,
        weight,
        centre,
        every_row,
        q,
        sensitivity,
        moments,
    )
    if steps.bell is not None:
        loglik += float(steps.bell.constant.sum())
    return Posterior(loglik, q, sensitivity[..., :states], moments[:, :states])


def _bell(steps: Steps) -> tuple[Floats, Floats, Floats, Floats]:
    if (bell := steps.bell) is None:
        unit = np.ones(steps.matrices.shape[1])
        return _NO_ROWS, _NO_ROWS, unit, unit
    return bell.y, bell.weight, np.array(bell.centre), np.array(bell.sigma)


def _run_forward(initial: Floats, steps: Steps, increments: Floats) -> tuple[float, Floats]:
    y, weight, centre, sigma = _bell(steps)
    log_weights = _NO_WEIGHTS if steps.log_weights is None else steps.log_weights
    q = np.empty((len(steps.which), len(initial)))
    shape = np.array([centre, -0.5 / sigma**2, -np.log(sigma), log(initial)])
    lanes = (0,) * len(initial)
    return _forward(lanes, steps.matrices, steps.which, steps.starts, log_weights, y, weight, shape, q, increments), q


@compiled
def _forward(
    lanes: Any,
    matrices: Floats,
    which: Integers,
    starts: Integers,
    log_weights: Floats,
    y: Floats,
    weight: Floats,
    shape: Floats,
    q: Floats,
    increments: Floats,
) -> float:
    """Fill `q` and return the log-likelihood, or NaN if a probability got too small to trust.

    If `increments` has rows, fill it too and normalize every row of `q`.
    """
    centre, curvature, height = load(lanes, shape, 0), load(lanes, shape, 1), load(lanes, shape, 2)
    has_bell, has_weights, normalize = len(y) > 0, len(log_weights) > 0, len(increments) > 0
    loglik, lowest = 0.0, full(lanes, 1.0)
    for s in range(len(starts) - 1):
        first, last = starts[s], starts[s + 1] - 1
        predicted, scale = full(lanes, 1.0), 0.0
        for n in range(first, last + 1):
            exponent = load(lanes, log_weights, n) if has_weights else full(lanes, 0.0)
            if has_bell and weight[n] > 0.0:
                residual = y[n] - centre
                exponent = exponent + (height + residual * residual * (curvature * weight[n]))
            if n == first:
                exponent = exponent + load(lanes, shape, 3)
            top = largest(exponent)
            current = predicted * exp(exponent - top)
            mass = total(current)
            scale += top
            if normalize or n == last or not 1e-15 < mass < 1e15:
                current = current * (1.0 / mass)
                scale += np.log(mass)
                if normalize:
                    increments[n] = scale
                loglik, scale = loglik + scale, 0.0
            store(q, n, current)
            if n < last:
                predicted = times(current, matrices, which[n + 1])
                lowest = minimum(lowest, predicted)
    return loglik if smallest(lowest) > _SAFE else np.nan


@compiled
def _backward(
    lanes: Any,
    matrices: Floats,
    which: Integers,
    starts: Integers,
    y: Floats,
    weight: Floats,
    centres: Floats,
    every_row: bool,
    q: Floats,
    sensitivity: Floats,
    moments: Floats,
) -> None:
    """Turn `q` into the smoothed law, and add to `sensitivity` and `moments`."""
    states, has_bell, centre = len(lanes), len(y) > 0, load(lanes, centres, 0)
    transposed = np.empty_like(matrices)
    for d in range(len(matrices)):
        for i in range(states):
            for j in range(states):
                transposed[d, i, j] = matrices[d, j, i]
    count = mass = linear = square = full(lanes, 0.0)
    for s in range(len(starts) - 1):
        first, last = starts[s], starts[s + 1] - 1
        smoothed = load(lanes, q, last)
        for n in range(last, first - 1, -1):
            if n % 256 == 0:
                smoothed = smoothed * (1.0 / total(smoothed))
            if every_row or n == first:
                store(q, n, smoothed)
            if has_bell and weight[n] > 0.0:
                residual, weighted = y[n] - centre, smoothed * weight[n]
                count, mass = count + smoothed, mass + weighted
                linear, square = linear + weighted * residual, square + weighted * residual * residual
            if n > first:
                d, before = which[n], load(lanes, q, n - 1)
                revision = smoothed * (1.0 / times(before, matrices, d))
                for i in range(states):
                    accumulate(sensitivity, d * states + i, q[n - 1, i] * revision)
                smoothed = before * times(revision, transposed, d)
    for row, moment in enumerate((count, mass, linear, square)):
        accumulate(moments, row, moment)
