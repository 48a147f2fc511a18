"""`expm(t * (A + u * diag(g)))` for many complex u at once, and its Fréchet derivative.

Stacks are (P, K, K, F), with the values of u on the last axis so that every inner loop runs over them.
Taylor's series is summed for a step short enough that 14 terms reach rounding error, then squared back.
"""

import numpy as np
from numpy.typing import NDArray

from hmmem.arrays import Floats
from hmmem.compiled import compiled

Complexes = NDArray[np.complex128]
_TERMS, _NORM = 14, 0.5


def exponentials(generators: Floats, drifts: Floats, durations: Floats, u: Complexes) -> Complexes:
    """For P pieces with generators (P, K, K), drifts (P, K), durations (P,) and u (P, F)."""
    out = np.empty((*generators.shape, u.shape[1]), dtype=complex)
    _taylor(*_scaled(generators, drifts, durations, u), out, False)
    return out


def derivatives(
    generators: Floats, drifts: Floats, durations: Floats, u: Complexes, directions: Complexes
) -> Complexes:
    """The change of each exponential when its generator moves in the given direction."""
    out = directions * durations[:, None, None, None]
    _taylor(*_scaled(generators, drifts, durations, u), out, True)
    return out


def product(left: Complexes, right: Complexes) -> Complexes:
    """Matrix products for each piece and each u."""
    out = np.empty(left.shape, dtype=complex)
    _products(np.ascontiguousarray(left), np.ascontiguousarray(right), out)
    return out


def _scaled(generators: Floats, drifts: Floats, durations: Floats, u: Complexes) -> tuple[Floats, Complexes]:
    return generators * durations[:, None, None], (drifts * durations[:, None])[:, :, None] * u[:, None, :]


@compiled
def _products(left: Complexes, right: Complexes, out: Complexes) -> None:
    for p in range(len(out)):
        for i in range(out.shape[1]):
            for j in range(out.shape[1]):
                for f in range(out.shape[3]):
                    out[p, i, j, f] = 0.0
                for k in range(out.shape[1]):
                    for f in range(out.shape[3]):
                        out[p, i, j, f] += left[p, i, k, f] * right[p, k, j, f]


@compiled
def _add_product(left: Floats, right: Floats, out: Floats) -> None:
    """Add `left @ right` to `out`. Each is (2, K, K, F): the real part, then the imaginary part."""
    for i in range(out.shape[1]):
        for k in range(out.shape[1]):
            for j in range(out.shape[1]):
                for f in range(out.shape[3]):
                    out[0, i, j, f] += left[0, i, k, f] * right[0, k, j, f] - left[1, i, k, f] * right[1, k, j, f]
                for f in range(out.shape[3]):
                    out[1, i, j, f] += left[0, i, k, f] * right[1, k, j, f] + left[1, i, k, f] * right[0, k, j, f]


@compiled
def _apply(generator: Floats, diagonal: Floats, scale: float, right: Floats, out: Floats) -> None:
    """Set `out` to `scale * (generator + diag(diagonal)) @ right`."""
    states, count = out.shape[1], out.shape[3]
    for part in range(2):
        sign = scale * (2 * part - 1)
        for i in range(states):
            for j in range(states):
                for f in range(count):
                    same, other = right[part, i, j, f], right[1 - part, i, j, f]
                    out[part, i, j, f] = scale * diagonal[0, i, f] * same + sign * diagonal[1, i, f] * other
            target = out[part, i].reshape(-1)
            for k in range(states):
                rate, source = scale * generator[i, k], right[part, k].reshape(-1)
                for f in range(states * count):
                    target[f] += rate * source[f]


@compiled
def _taylor(generators: Floats, diagonals: Complexes, out: Complexes, derivative: bool) -> None:
    """Fill `out` with the exponentials or, with `derivative`, replace directions by the derivatives."""
    pieces, states, _, count = out.shape
    shape = (2, states, states, count)
    value, change, direction, spare = np.zeros(shape), np.zeros(shape), np.zeros(shape), np.zeros(shape)
    diagonal = np.zeros((2, states, count))
    for p in range(pieces):
        norm = 0.0
        for i in range(states):
            for f in range(count):
                diagonal[0, i, f], diagonal[1, i, f] = diagonals[p, i, f].real, diagonals[p, i, f].imag
                norm = max(norm, abs(diagonal[0, i, f]) + abs(diagonal[1, i, f]) + 2 * abs(generators[p, i, i]))
        squarings = 0
        while _NORM * 2.0**squarings < norm < np.inf:
            squarings += 1
        value.fill(0.0)
        change.fill(0.0)
        for term in range(_TERMS + 1, 0, -1):  # Horner: value = I + A @ value / term
            scale = 1.0 / (term * 2.0**squarings)
            if derivative:
                for i, j, f in np.ndindex(states, states, count):
                    direction[0, i, j, f], direction[1, i, j, f] = (
                        scale * out[p, i, j, f].real,
                        scale * out[p, i, j, f].imag,
                    )
                _apply(generators[p], diagonal, scale, change, spare)
                _add_product(direction, value, spare)
                change, spare = spare, change
            _apply(generators[p], diagonal, scale, value, spare)
            value, spare = spare, value
            for i in range(states):
                for f in range(count):
                    value[0, i, i, f] += 1.0
        for _ in range(squarings):
            if derivative:
                spare.fill(0.0)
                _add_product(value, change, spare)
                _add_product(change, value, spare)
                change, spare = spare, change
            spare.fill(0.0)
            _add_product(value, value, spare)
            value, spare = spare, value
        result = change if derivative else value
        for i, j, f in np.ndindex(states, states, count):
            out[p, i, j, f] = complex(result[0, i, j, f], result[1, i, j, f])
