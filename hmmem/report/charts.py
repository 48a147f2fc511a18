"""Each entity's history as SVG paths. They cost a few kilobytes, so a page can hold a thousand."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from hmmem.arrays import Floats, first_pieces

WIDTH, HEIGHT = 1000, 200
Ticks = list[tuple[str, float]]


class Chart(NamedTuple):
    """Paths in a box of WIDTH by HEIGHT, and tick labels with their places in percent."""

    rating: str
    hidden: str
    spread: str
    class_ticks: Ticks
    spread_ticks: Ticks
    date_ticks: Ticks


def chart(spreads: pd.Series, rated: Floats, hidden: Floats, labels: tuple[str, ...], columns: int) -> Chart:
    """`rated` and `hidden` are class numbers at each date of `spreads`; a negative one is unrated."""
    dates = spreads.index
    span = max((dates[-1] - dates[0]).days, 1)
    x = (dates - dates[0]).days.to_numpy() / span
    log_spread = np.log10(spreads.to_numpy())
    classes = (np.arange(len(labels)) + 0.5) / len(labels)
    spread, spread_ticks = "", []
    if spreads.count():
        low, high = np.nanmin(log_spread) - 0.06, np.nanmax(log_spread) + 0.06
        spread = _path(x, (high - log_spread) / (high - low), columns)
        spread_ticks = [
            (f"{value:,g}", 100 * (high - np.log10(value)) / (high - low)) for value in _round_numbers(low, high)
        ]
    step = np.repeat(np.where(rated >= 0, classes[rated], np.nan), 2)[:-1]
    corners = np.append(True, step[1:] != step[:-1]) | np.append(step[1:] != step[:-1], True)
    years = dates[-1].year - dates[0].year
    marks = pd.date_range(dates[0], dates[-1], freq=f"{1 + years // 6}YS" if span > 730 else f"{1 + span // 150}MS")
    return Chart(
        _path(np.repeat(x, 2)[1:][corners], step[corners], WIDTH),
        _path(x, (hidden + 0.5) / len(labels), columns),
        spread,
        [(labels[k], 100 * classes[k]) for k in range(0, len(labels), -(-len(labels) // 8))],
        spread_ticks,
        [(f"{mark:%Y}" if span > 730 else f"{mark:%b %Y}", 100 * (mark - dates[0]).days / span) for mark in marks],
    )


def _path(x: Floats, y: Floats, columns: int) -> str:
    """A line through points in the unit square, broken at NaN. Of many points, each column keeps its extremes."""
    if len(x) > 2 * columns:
        column = (x * columns).astype(int)
        order = np.lexsort((y, column))
        ends = np.flatnonzero(np.diff(column[order], append=-1))
        kept = np.unique(np.concatenate([[0, len(x) - 1], order[ends], order[first_pieces(ends)]]))
        x, y = x[kept], y[kept]
    drawn = ~np.isnan(y)
    commands = np.where(np.append(False, drawn[:-1]), " ", "M")[drawn]
    points = zip(commands, np.rint(x[drawn] * WIDTH).astype(int), np.rint(y[drawn] * HEIGHT).astype(int), strict=True)
    return "".join(f"{command}{across},{down}" for command, across, down in points)


def _round_numbers(low: float, high: float) -> list[float]:
    """At most five round numbers between two powers of ten."""
    for digits in ((1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8), (1, 2, 5), (1, 3), (1,)):
        numbers = [digit * 10.0**power for power in range(int(np.floor(low)), int(high) + 1) for digit in digits]
        if len(inside := [number for number in numbers if low <= np.log10(number) <= high]) <= 5:
            break
    return inside
