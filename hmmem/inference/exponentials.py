"""Matrix exponentials of generators for many step lengths at once, and their Fréchet derivatives.

By uniformization, `expm(A t) = exp(-x) * sum(x**k / k! * R**k)` with `R = I + A / rate` and `x = rate * t`.
No term is negative, so even the smallest entries are right to rounding and impossible moves stay exactly
zero. The powers of R are shared by all step lengths, which makes irregular times cheap. A long step is
halved until x is at most 2, then squared back.
"""

import numpy as np

from hmmem.arrays import Floats, Integers, plain
from hmmem.compiled import compiled

_LONGEST = 2.0
_BLOCK = 128


def exponentials(generators: Floats, durations: Floats, bounds: Integers | None = None) -> Floats:
    """`expm(A * t)` for each duration t, (D, K, K).

    Generator g, of (G, K, K), serves the durations `bounds[g]` to `bounds[g + 1] - 1`. One generator may
    be given alone. Rows may sum to less than zero.
    """
    out = np.empty((len(durations), *generators.shape[-2:]))
    _series(*_grouped(generators, durations, bounds), out, out[:0])
    return out


def integrals(generators: Floats, durations: Floats, sensitivity: Floats, bounds: Integers | None = None) -> Floats:
    """The derivative of `sum(sensitivity * exponentials(...))` by each generator, (G, K, K).

    With the sensitivity of a log-likelihood, the diagonal is the expected time in each state, and an entry
    off it times its rate is the expected number of jumps. The last axis of `sensitivity` may be strided.
    """
    grouped = _grouped(generators, durations, bounds)
    out = np.zeros(grouped[0].shape)
    _series(*grouped, np.array(sensitivity, order="C"), out)
    return out


def _grouped(generators: Floats, durations: Floats, bounds: Integers | None) -> tuple[Floats, Floats, Integers]:
    stack = np.array(generators, dtype=float, order="C", ndmin=3)
    return (
        stack,
        plain(durations),
        np.array([0, len(durations)]) if bounds is None else bounds,
    )


@compiled
def _multiply(left: Floats, right: Floats, out: Floats, transpose_left: bool, transpose_right: bool) -> None:
    """Add the product of two square matrices to `out`."""
    for i in range(len(out)):
        for k in range(len(out)):
            factor = left[k, i] if transpose_left else left[i, k]
            for j in range(len(out)):
                out[i, j] += factor * (right[j, k] if transpose_right else right[k, j])


@compiled
def _powers(generator: Floats, longest: float) -> tuple[float, Floats]:
    """The rate, and enough powers of R that each entry's series has converged at the longest duration."""
    states, rate = len(generator), 1e-300
    for i in range(states):
        for j in range(states):
            rate = max(rate, abs(generator[i, j]))
    x, terms, size = min(rate * longest, _LONGEST), 1, 1.0
    while size > 1e-17:
        size, terms = size * x / terms, terms + 1
    powers = np.zeros((terms + states - 1, states, states))
    for i in range(states):
        powers[0, i, i] = 1.0
        for j in range(states):
            powers[1, i, j] = generator[i, j] / rate + (i == j)
    for k in range(2, len(powers)):
        _multiply(powers[k - 1], powers[1], powers[k], False, False)
    return rate, powers


@compiled
def _ladder(powers: Floats, poisson: Floats, halvings: int) -> Floats:
    """The exponential of a halved step, and its repeated squares."""
    ladder = np.zeros((halvings + 1, powers.shape[1], powers.shape[1]))
    for k in range(len(powers)):
        for i in range(powers.shape[1]):
            for j in range(powers.shape[1]):
                ladder[0, i, j] += poisson[k] * powers[k, i, j]
    for h in range(halvings):
        _multiply(ladder[h], ladder[h], ladder[h + 1], False, False)
    return ladder


@compiled
def _square_back(ladder: Floats, matrix: Floats, derivative: bool) -> None:
    """Set `matrix` to the top of the ladder or, if it is a sensitivity, carry it down to the foot."""
    carried = ladder[-1]
    for h in range(len(ladder) - 2, -2, -1):
        if h < len(ladder) - 2 or not derivative:
            for i in range(len(matrix)):
                for j in range(len(matrix)):
                    matrix[i, j] = carried[i, j]
        if h < 0 or not derivative:
            return
        carried = np.zeros_like(matrix)
        _multiply(matrix, ladder[h], carried, False, True)
        _multiply(ladder[h], matrix, carried, True, False)


@compiled
def _series(generators: Floats, durations: Floats, bounds: Integers, matrices: Floats, gradient: Floats) -> None:
    """Fill `matrices` with the exponentials or, if `gradient` has rows, read them as the sensitivity."""
    derivative = len(gradient) > 0
    x, halvings = np.empty(_BLOCK), np.zeros(_BLOCK, np.int64)
    for g in range(len(generators)):
        rate, powers = _powers(generators[g], durations[bounds[g] : bounds[g + 1]].max())
        table, sums = powers.reshape(len(powers), -1), np.zeros(powers.shape)
        for first in range(bounds[g], bounds[g + 1], _BLOCK):
            size = min(_BLOCK, bounds[g + 1] - first)
            block, poisson = matrices[first : first + size], np.empty((len(powers), size))
            for d in range(size):
                x[d], halvings[d] = rate * durations[first + d], 0
                while _LONGEST < x[d] < np.inf:
                    x[d], halvings[d] = x[d] / 2, halvings[d] + 1
                poisson[0, d] = np.exp(-x[d])
            for k in range(1, len(powers)):
                inverse = 1.0 / k
                for d in range(size):
                    poisson[k, d] = poisson[k - 1, d] * x[d] * inverse
            if not derivative:
                np.dot(poisson.T, table, block.reshape(size, -1))
            for d in range(size):
                if halvings[d]:
                    _square_back(_ladder(powers, poisson[:, d], halvings[d]), block[d], derivative)
            if derivative:
                sums += np.dot(poisson, block.reshape(size, -1)).reshape(powers.shape)
        if derivative:
            _power_rule(powers, sums, gradient[g])
            gradient[g] /= rate


@compiled
def _power_rule(powers: Floats, sums: Floats, out: Floats) -> None:
    """Add the derivative by R of `sum(sums[k] * R**k)`, by the chain rule through `R**k = R**(k-1) @ R`."""
    for k in range(len(powers) - 1, 0, -1):
        _multiply(powers[k - 1], sums[k], out, True, False)
        _multiply(sums[k], powers[1], sums[k - 1], False, True)
