"""Gaussian or Student-t noise around a level: its density, and the sums that estimate its parameters.

Every built-in signal is, after a change of variable that uses only the past,

    y[n] = level[j] + (sigma[j] * keep[n] + feedback * recent[n]) * noise / sqrt(weight[n])

in state j, where `keep = 1 - feedback * filled`. A weight of zero marks a missing value.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from hmmem.arrays import Floats, plain
from hmmem.compiled import compiled

BASIC = 4
"""The first moments of any signal: the count of readings, and the weight times 1, y - level and its square."""
LOCAL = 5
"""A reading in one state depends on five coordinates: level, log sigma, log df, log kappa, logit feedback."""
SCORE = slice(BASIC, BASIC + LOCAL)
INFORMATION = slice(BASIC + LOCAL, BASIC + LOCAL + LOCAL**2)


class Form(NamedTuple):
    """A signal's readings in the form above, each (N,).

    Attributes:
        constant: the part of the log density that no state affects, with Gaussian noise.
        dynamics: for a mean-reverting signal, the rows `recent`, `filled`, `pull`, `anchor` and `widening`.
            The derivative by log kappa of the mean of y is `pull * (level - anchor)`, and that of the log
            of its scale is `widening`. For other signals it has no columns.
    """

    y: Floats
    weight: Floats
    constant: Floats
    dynamics: Floats = np.empty((5, 0))


class Noise(NamedTuple):
    """The parameters of the form. `df` is infinite for Gaussian noise."""

    level: Floats
    sigma: Floats
    df: float
    feedback: float

    def scales(self, form: Form) -> Floats:
        """The scale of each reading in each state before the weight, (N, K) or (K,)."""
        if not self.feedback:
            return self.sigma
        recent, filled = form.dynamics[:2, :, None]
        return self.sigma * (1 - self.feedback * filled) + self.feedback * recent

    def standardized(self, form: Form) -> Floats:
        """The value that the noise took if the state was j, (N, K)."""
        return (form.y[:, None] - self.level) * np.sqrt(form.weight)[:, None] / self.scales(form)

    def log_density(self, form: Form) -> Floats:
        """The log density of each reading in each state, (N, K), zero where it is missing."""
        out = self.standardized(form)
        out *= out
        if math.isinf(self.df):
            out *= -0.5
        else:
            out = np.log1p(out / self.df) * -((self.df + 1) / 2)
            out += math.lgamma((self.df + 1) / 2) - math.lgamma(self.df / 2) - math.log(self.df / 2) / 2
        out -= np.log(self.scales(form))
        out[form.weight == 0] = 0.0
        return out + form.constant[:, None]

    def log_cdf(self, standardized: Floats) -> Floats:
        """The log of the noise's distribution function."""
        if math.isinf(self.df):
            return special.log_ndtr(standardized)
        return np.log(np.maximum(special.stdtr(self.df, standardized), np.finfo(float).tiny))

    def draw(self, rng: np.random.Generator, size: int | tuple[int, ...]) -> Floats:
        """Independent draws of the noise."""
        return rng.standard_normal(size) if math.isinf(self.df) else rng.standard_t(self.df, size)

    def moments(self, form: Form, weights: Floats, scoring: bool, each: bool) -> Floats:
        """The weighted sums for each state, (1, F, K), or with `each` their terms, (N, F, K).

        With `scoring`, the basic moments are followed by the score and the Fisher information.
        """
        out = np.zeros((len(weights) if each else 1, INFORMATION.stop if scoring else BASIC, len(self.level)))
        constants, df = np.array([1.0, 2.0, 0.0, 0.0, 0.0]), self.df
        if math.isfinite(df):
            trigamma = special.polygamma(1, [df / 2, (df + 1) / 2])
            constants[:] = (
                (df + 1) / (df + 3),
                2 * df / (df + 3),
                -2 * df / ((df + 1) * (df + 3)),
                df**2 * ((trigamma[0] - trigamma[1]) / 4 - (df + 5) / (2 * df * (df + 1) * (df + 3))),
                df * (special.digamma((df + 1) / 2) - special.digamma(df / 2)) - 1,
            )
        y, weight, dynamics, level = map(plain, (form.y, form.weight, form.dynamics, self.level))
        _add_moments(y, weight, dynamics, level, self.sigma, df, self.feedback, constants, plain(weights), out)
        return out


@compiled
def _add_moments(
    y: Floats,
    weight: Floats,
    dynamics: Floats,
    level: Floats,
    sigma: Floats,
    df: float,
    feedback: float,
    constants: Floats,
    weights: Floats,
    out: Floats,
) -> None:
    """`constants` holds the information on the mean, on log scale, across log scale and log df, on log df,
    and then the constant in the score of log df."""
    of_mean, of_scale = np.zeros(LOCAL), np.zeros(LOCAL)
    recent = filled = pull = anchor = 0.0
    for n in range(len(y)):
        if dynamics.shape[1]:
            recent, filled, pull, anchor = dynamics[0, n], dynamics[1, n], dynamics[2, n], dynamics[3, n]
            of_scale[3] = dynamics[4, n]
        row = n if len(out) > 1 else 0
        for j in range(len(level)):
            share, residual = weights[n, j], y[n] - level[j]
            if weight[n] == 0.0 or share < 1e-30:
                continue
            out[row, 0, j] += share
            out[row, 1, j] += share * weight[n]
            out[row, 2, j] += share * weight[n] * residual
            out[row, 3, j] += share * weight[n] * residual**2
            if out.shape[1] == BASIC:
                continue
            scale = sigma[j] * (1 - feedback * filled) + feedback * recent
            of_mean[0] = np.sqrt(weight[n]) / scale
            of_mean[3] = of_mean[0] * pull * (level[j] - anchor)
            of_scale[1] = sigma[j] * (1 - feedback * filled) / scale
            of_scale[4] = feedback * (1 - feedback) * (recent - sigma[j] * filled) / scale
            r, trust = residual * of_mean[0], 1.0
            if df < np.inf:
                trust = (df + 1) / (df + r * r)
                out[row, BASIC + 2, j] += share * (constants[4] - df * np.log1p(r * r / df) + trust * r * r) / 2
                out[row, BASIC + LOCAL + 2 * LOCAL + 2, j] += share * constants[3]
            for a in range(LOCAL):
                out[row, BASIC + a, j] += share * (trust * r * of_mean[a] + (trust * r * r - 1) * of_scale[a])
                for b in range(LOCAL):
                    term = constants[0] * of_mean[a] * of_mean[b] + constants[1] * of_scale[a] * of_scale[b]
                    term += constants[2] * ((a == 2) * of_scale[b] + (b == 2) * of_scale[a])
                    out[row, BASIC + LOCAL + a * LOCAL + b, j] += share * term
