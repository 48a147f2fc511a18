"""Step matrices for an `Increments` signal, by inverting their Laplace transform.

With v = sigma**2 dt, and E(u) the product over the step's pieces of `E[exp(u * integral of g)]`,

    M(dz) = 1 / (2 pi) * integral of E(u) * exp(u**2 v / 2 - u dz) dw,    u = c + i w.

The trapezoid rule converges geometrically. The contour c follows dz outside the range of the drifts, which
keeps full precision in the tails. Steps with the same pieces and contour share one table of E, so on a regular
grid a step costs one short dot product.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import shortest_path

from hmmem.arrays import Floats, Integers, Mask
from hmmem.compiled import compiled
from hmmem.engines.grid import Grid
from hmmem.engines.pieces import Pieces
from hmmem.errors import InputError
from hmmem.inference import complex_exponentials
from hmmem.inference.complex_exponentials import Complexes, product
from hmmem.inference.steps import Steps
from hmmem.model.chain import off_diagonal
from hmmem.model.parameters import Parameters

Transform = Callable[[Floats, Floats, Floats, Complexes], Complexes]

# In standard deviations of the step's noise: between contours, added to the period, and the cut-off in w.
_SPACING, _MARGIN, _CUTOFF = 2.0, 10.0, 8.5
_MOST_NODES, _TABLE_ENTRIES, _BLOCK = 50_000, 1_000_000, 256


class _Tables(NamedTuple):
    """T tables that have the same number of pieces and of nodes, and the rows that use each."""

    origins: Mask
    """The start states served. Others reach another range of drifts, so they have other contours."""
    pieces: Integers
    drifts: Floats
    u: Complexes
    variances: Floats
    quadrature: Floats
    rows: Integers
    bounds: Integers
    angles: Floats
    log_scales: Floats


class Inversion:
    """The step matrices of one model on one grid, and the derivatives of the log-likelihood through them."""

    def __init__(self, model: Parameters, grid: Grid) -> None:
        ((name, signal),) = model._signals.items()
        self.model, self.grid, self.pieces = model, grid, Pieces.of(grid)
        self.readings, self.drift, self.sigma = grid.readings[name], signal.levels, float(signal.sigma)
        self.generators, shift = self.pieces.generators(model)
        self.log_weights = self.pieces.log_weights(model, shift)
        self.counts = np.diff(self.pieces.rows, prepend=-1)
        self.tables = list(self._plan())

    def steps(self, transform: Transform) -> Steps:
        """M[n] for every row, where `transform` gives E(u) for single pieces."""
        rows, states = len(self.grid), self.model.states
        matrices, log_scales = np.empty((rows, states, states)), np.empty((rows, states))
        for tables in self.tables:
            chain, log_scale = self._chain(tables, transform)
            coefficients = _real(chain[-1][1] * tables.quadrature[:, None, None, :])
            _evaluate(coefficients, tables.rows, tables.bounds, tables.angles, tables.origins, matrices, False)
            scales = tables.log_scales + np.repeat(log_scale, np.diff(tables.bounds))
            log_scales[tables.rows[:, None], tables.origins] = scales[:, None]
        self._relative, top = None, log_scales[:, 0]
        if not self.tables[0].origins.all():
            top = log_scales.max(axis=1)
            self._relative = np.exp(log_scales - top[:, None])[:, :, None]
            matrices *= self._relative
        log_weights = self.log_weights[self.pieces.rows] + top[:, None]
        return Steps(matrices, np.arange(rows), self.grid.starts, log_weights)

    def gains(self, sensitivity: Floats, smoothed: Floats) -> tuple[Floats, Floats, Floats]:
        """From the derivative by each exact matrix and the law at each time: the law at the end of each piece,
        the derivative by each group's generator, and the signal's moments."""
        states = self.model.states
        sensitivity = np.ascontiguousarray(sensitivity if self._relative is None else sensitivity * self._relative)
        at_ends, gains = np.zeros((len(self.pieces.key), states)), np.zeros(self.generators.shape)
        at_ends[self.pieces.rows] = smoothed
        time, by_drift, by_log_variance = np.zeros(states), np.zeros(states), 0.0
        for tables in self.tables:
            chain, _ = self._chain(tables, complex_exponentials.exponentials)
            size, nodes = tables.u.shape
            sums = np.zeros((size, 2 * nodes, states * states))
            _evaluate(sums, tables.rows, tables.bounds, tables.angles, tables.origins, sensitivity, True)
            sums = sums.reshape(size, 2, nodes, states, states).transpose(1, 0, 4, 3, 2)
            back = (sums[0] + 1j * sums[1]) * tables.quadrature[:, None, None, :]  # d loglik = trace(back @ dE)
            whole = np.einsum("tjif,tijf->tf", back, chain[-1][1])
            by_log_variance += (whole * tables.u**2).real.sum(axis=1) @ tables.variances / 2
            for k in reversed(range(len(chain))):
                (single, running, factor), pieces = chain[k], tables.pieces[:, k]
                if k < len(chain) - 1:
                    at_ends[pieces] += np.einsum("tjif,tijf->tj", back, running).real
                back = factor[:, :, None, None] * back
                direction = product(back, chain[k - 1][1]) if k else back
                change = complex_exponentials.derivatives(*self._arguments(tables, pieces), direction)
                gradient = change.real.sum(axis=3).transpose(0, 2, 1)
                np.add.at(gains, self.pieces.group[self.pieces.key[pieces]], gradient)
                time += np.einsum("tii,t->i", gradient, tables.variances > 0)
                by_drift += np.einsum("tiif,tf->i", change, tables.u).real
                back = product(single, back) if k else back
        count, share = np.count_nonzero(self.readings["weight"]), time / (time.sum() or 1.0)
        squares = self.sigma**2 * (count + 2 * by_log_variance)
        return at_ends, gains, np.array([count * share, time, self.sigma**2 * by_drift, squares * share])

    def _arguments(self, tables: _Tables, pieces: Integers) -> tuple[Floats, Floats, Floats, Complexes]:
        keys = self.pieces.key[pieces]
        return self.generators[self.pieces.group[keys]], tables.drifts, self.pieces.durations[keys], tables.u

    def _chain(self, tables: _Tables, transform: Transform) -> tuple[list[tuple[Complexes, Complexes, Floats]], Floats]:
        """For each piece: its transform, the product up to and with its events, and those events' factor."""
        chain: list[tuple[Complexes, Complexes, Floats]] = []
        log_scale, last = np.zeros(len(tables.u)), tables.pieces.shape[1] - 1
        for k, pieces in enumerate(tables.pieces.T):
            single = transform(*self._arguments(tables, pieces))
            running, factor = product(chain[-1][1], single) if k else single, np.ones(tables.drifts.shape)
            if k < last:  # the weights of the last piece stay outside the matrix
                top = np.maximum(self.log_weights[pieces].max(axis=1), -1e300)
                factor = np.exp(self.log_weights[pieces] - top[:, None])
                size = np.abs(running[..., 0][:, tables.origins] * factor[:, None, :]).max(axis=(1, 2)).clip(1e-100)
                factor, log_scale = factor / size[:, None], log_scale + top + np.log(size)
                running = running * factor[:, None, :, None]
            chain.append((single, running, factor))
        return chain, log_scale

    def _plan(self) -> Iterator[_Tables]:
        reached = np.isfinite(shortest_path(off_diagonal(self.model.generator) > 0, unweighted=True))
        ranges = np.array([(self.drift[row].min(), self.drift[row].max()) for row in reached])
        for low, high in np.unique(ranges, axis=0):
            yield from self._plan_range((ranges == (low, high)).all(axis=1), low, high)

    def _plan_range(self, origins: Mask, low: float, high: float) -> Iterator[_Tables]:
        y, dt = self.readings["y"], self.readings["weight"]
        contour = np.rint((y - y.clip(low, high)) * np.sqrt(dt) / (self.sigma * _SPACING))
        unshared = len(self.pieces.durations) + np.arange(len(y))
        pattern = 2 * np.where(self.counts == 1, self.pieces.key[self.pieces.rows], unshared) + (dt > 0)
        order = np.lexsort((contour, pattern))
        opens = np.flatnonzero((np.diff(pattern[order], prepend=-1) != 0) | (np.diff(contour[order], prepend=0) != 0))
        heads, sizes = order[opens], np.diff(opens, append=len(y))

        # One entry a table from here. A step with no reading needs E(0) alone.
        read, deviation = dt[heads] > 0, self.sigma * np.sqrt(dt[heads])
        deviation[~read] = 1.0
        period = (high - low) * dt[heads] + _MARGIN * deviation
        nodes = np.where(read, 8 * np.ceil((_CUTOFF * period / (2 * np.pi * deviation) + 1) / 8), 1)
        if nodes.max() > _MOST_NODES:
            raise InputError(
                f"At {self.grid.place(heads[nodes.argmax()])}, sigma is too small against the gaps between the "
                "drifts to invert the transform. Use the engine 'robust'."
            )
        c = contour[heads] * _SPACING / deviation
        centre = np.where(c > 0, high, np.where(c < 0, low, (low + high) / 2))
        kind = self.counts[heads] * (_MOST_NODES + 1) + nodes
        for same in (np.flatnonzero(kind == value) for value in np.unique(kind)):
            count, size = self.counts[heads[same[0]]], int(nodes[same[0]])
            chunks = -(-len(same) * count * size * self.model.states**2 // _TABLE_ENTRIES)
            for t in np.array_split(same, min(chunks, len(same))):
                bounds = np.concatenate([[0], np.cumsum(sizes[t])])
                each = np.repeat(t, sizes[t])
                rows = order[np.repeat(opens[t] - bounds[:-1], sizes[t]) + np.arange(bounds[-1])]
                x, tilt = (y[rows] - centre[each]) * dt[rows], (c * deviation**2)[each]
                w = np.outer(2 * np.pi / period[t], np.arange(size))
                weights = np.where(w > 0, 2.0, 1.0) * np.exp(-((w * deviation[t, None]) ** 2) / 2)
                yield _Tables(
                    origins,
                    self.pieces.rows[heads[t], None] + np.arange(1 - count, 1),
                    self.drift.clip(low, high) - centre[t, None],
                    c[t, None] + 1j * w,
                    deviation[t] ** 2 * read[t],
                    weights / np.where(read[t], period[t], 1.0)[:, None],
                    rows,
                    bounds,
                    (2 * np.pi / period)[each] * (tilt - x),
                    c[each] * (tilt / 2 - x),
                )


def _real(table: Complexes) -> Floats:
    """(T, 2 F, K * K): the coefficients of the cosines, then of the sines."""
    both = np.concatenate([table.real, -table.imag], axis=3)
    return np.ascontiguousarray(both.reshape(len(table), -1, both.shape[3]).transpose(0, 2, 1))


@compiled
def _evaluate(
    tables: Floats,
    rows: Integers,
    bounds: Integers,
    angles: Floats,
    origins: Mask,
    matrices: Floats,
    transpose: bool,
) -> None:
    """Sum each row's Fourier series into `matrices` or, with `transpose`, project them onto `tables`.

    An entry below rounding error may come out negative. Its absolute value is just as right.
    """
    nodes, states = tables.shape[1] // 2, len(origins)
    for t in range(len(tables)):
        for first in range(bounds[t], bounds[t + 1], _BLOCK):
            size = min(_BLOCK, bounds[t + 1] - first)
            basis, turn, block = (
                np.empty((2 * nodes, size)),
                np.empty((2, size)),
                np.zeros((size, states * states)),
            )
            for n in range(size):
                turn[0, n], turn[1, n] = np.cos(angles[first + n]), np.sin(angles[first + n])
                basis[0, n], basis[nodes, n] = 1.0, 0.0
            for f in range(1, nodes):
                cos, sin, next_cos, next_sin = basis[f - 1], basis[nodes + f - 1], basis[f], basis[nodes + f]
                for n in range(size):
                    next_cos[n] = cos[n] * turn[0, n] - sin[n] * turn[1, n]
                for n in range(size):
                    next_sin[n] = cos[n] * turn[1, n] + sin[n] * turn[0, n]
            if not transpose:
                np.dot(basis.T, tables[t], block)
            for n in range(size):
                row = rows[first + n]
                for i in range(states):
                    for j in range(states if origins[i] else 0):
                        if transpose:
                            block[n, i * states + j] = matrices[row, i, j]
                        else:
                            matrices[row, i, j] = abs(block[n, i * states + j])
            if transpose:
                tables[t] += np.dot(basis, block)


def distribution(generator: Floats, drift: Floats, sigma: float, laws: Floats, y: Floats, dt: Floats) -> Floats:
    """P(dz <= y * dt) for steps that start with these laws, to about 1e-14 (Gil-Pelaez's formula).

    NaN where dz is over 7 standard deviations outside the range of the drifts.
    """
    centre, reach = (drift.max() + drift.min()) / 2, np.ptp(drift)
    nodes = int(_CUTOFF * (reach * np.sqrt(dt.max()) / sigma + 2 * _MARGIN) / (2 * np.pi)) + 1
    half, out = np.arange(nodes) + 0.5, np.empty(len(y))
    for rows in np.array_split(np.arange(len(y)), -(-len(y) * nodes * len(drift) ** 2 // _TABLE_ENTRIES)):
        gaps, gap = np.unique(dt[rows], return_inverse=True)
        deviation = sigma * np.sqrt(gaps)
        w = np.outer(2 * np.pi / (reach * gaps + 2 * _MARGIN * deviation), half)
        stack = np.tile(generator, (len(gaps), 1, 1)), np.tile(drift - centre, (len(gaps), 1))
        by_start = complex_exponentials.exponentials(*stack, gaps, 1j * w).sum(axis=2)
        transform = np.einsum("ni,nif->nf", laws[rows], by_start[gap])
        exponent = -((w * deviation[:, None])[gap] ** 2) / 2 - 1j * w[gap] * ((y - centre) * dt)[rows, None]
        out[rows] = 0.5 - (transform * np.exp(exponent)).imag @ (1 / half) / np.pi
    return np.where(np.abs(y - y.clip(drift.min(), drift.max())) * np.sqrt(dt) < 7 * sigma, out, np.nan)
