"""QQ plots and correlograms (Damian et al. 2017, Figures 3 and 4)."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri

from hmmem.arrays import Floats
from hmmem.plots.states import one_series
from hmmem.plots.style import BLUE, GREY, label, new_figure

_LAGS, _MOST_POINTS = 30, 2000


def validation_figure(residuals: pd.DataFrame, gaps: dict[str, Floats], series: object = None) -> Figure:
    """For each signal a QQ plot and a correlogram, and for each kind of event a QQ plot."""
    if series is not None:
        residuals, gaps = one_series(residuals, series)[0], {}
    panels = _panels(residuals, gaps)
    count = max(1, len(panels))
    columns = count if count <= 3 else 2 if count == 4 else 3
    rows = -(-count // columns)
    figure, grid = new_figure(rows, columns, (3.2 * columns, 2.9 * rows))
    for axes, (draw, sample, title) in zip(grid.flat, panels, strict=False):
        draw(axes, sample, title)
    for axes in grid.flat[len(panels) :]:
        axes.set_visible(False)
    return figure


def separate_figures(residuals: pd.DataFrame, gaps: dict[str, Floats]) -> dict[str, Figure]:
    """The same panels by title, each a figure of its own, for a page that wraps them."""
    figures = {}
    for draw, sample, title in _panels(residuals, gaps):
        figures[title], ((axes,),) = new_figure(size=(3.2, 2.7))
        draw(axes, sample, title)
    return figures


def _panels(residuals: pd.DataFrame, gaps: dict[str, Floats]) -> list[tuple[Any, Any, str]]:
    panels: list[tuple[Any, Any, str]] = []
    for name, column in residuals.items():
        panels.append((_draw_normal_qq, column, f"{label(name)}: residuals"))
        panels.append((_draw_correlogram, column, f"{label(name)}: correlogram"))
    return panels + [
        (_draw_exponential_qq, waits, f"{label(name)}: {len(waits):,} waits") for name, waits in gaps.items()
    ]


def _draw_normal_qq(axes: Axes, residuals: pd.Series, title: str) -> None:
    """Residuals against standard normal quantiles."""
    sample = np.sort(residuals.dropna().to_numpy())
    _draw_qq(axes, ndtri(_positions(sample)), sample, "standard normal", title)


def _draw_exponential_qq(axes: Axes, waits: Floats, title: str) -> None:
    """Waits against standard exponential quantiles."""
    _draw_qq(axes, -np.log1p(-_positions(waits)), np.sort(waits), "standard exponential", title)


def _draw_correlogram(axes: Axes, residuals: pd.Series, title: str) -> None:
    """Autocorrelations within each series, pooled, with the 95% band of white noise."""
    sample = residuals.dropna()
    owner = sample.index.codes[0] if isinstance(sample.index, pd.MultiIndex) else np.zeros(len(sample))
    centred = (sample - sample.groupby(owner).transform("mean")).to_numpy()
    lags = np.arange(1, _LAGS + 1)
    products = [(centred[lag:] * centred[:-lag])[owner[lag:] == owner[:-lag]].sum() for lag in lags]
    band = 1.96 / np.sqrt(max(len(sample), 1))
    axes.axhspan(-band, band, color=GREY, alpha=0.25, linewidth=0)
    axes.bar(lags, np.array(products) / (centred @ centred or 1.0), color=BLUE, width=0.6)
    axes.set(xlabel="lag", ylabel="autocorrelation")
    axes.set_title(title, fontsize=10)


def _positions(sample: Floats) -> Floats:
    return (np.arange(len(sample)) + 0.5) / max(len(sample), 1)


def _draw_qq(axes: Axes, expected: Floats, sample: Floats, law: str, title: str) -> None:
    rank, tail = np.arange(len(sample)), _MOST_POINTS // 4
    shown = (rank < tail) | (rank >= len(sample) - tail) | (rank % (1 + len(sample) // _MOST_POINTS) == 0)
    axes.axline((0, 0), slope=1, color=GREY, linewidth=1)
    axes.plot(expected[shown], sample[shown], ".", color=BLUE, markersize=4 if len(sample) > 100 else 8)
    axes.set(xlabel=law, ylabel="observed")
    axes.set_title(title, fontsize=10)
