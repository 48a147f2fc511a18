"""Regimes of a credit spread, with a stream of failures whose rate depends on the regime.

With no files it uses Moody's Baa less Aaa yield, monthly, as shipped with the `arch` package, and no failures.
The log spread is fitted as a level by regime plus independent noise, with 1 to 4 regimes. A mean-reverting
signal with Student-t shocks is then fitted around the regimes that BIC chose, and both are tested.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure

import hmmem


def shipped_spread() -> pd.Series:
    """The Baa less Aaa yield in percent, from the installed `arch` package."""
    try:
        from arch.data import default
    except ImportError:
        raise hmmem.InputError("The default data need `pip install arch`. Or give --spread FILE.") from None
    yields = default.load()
    return (yields["BAA"] - yields["AAA"]).rename("Baa less Aaa, percent")


def read_spread(path: Path, column: str | None, day_first: bool | None) -> pd.Series:
    """One positive series from the user's table."""
    table = hmmem.read_values(path, value_columns=column, day_first=day_first)
    if len(table.series) > 1:
        raise hmmem.InputError(f"{path} holds the series {list(table.series)}. Choose one with --column.")
    ((name, spread),) = table.series.items()
    print(f"{path.name}: {table.notes.rows:,} rows; dropped on reading: {table.notes.dropped or 'none'}.")
    if unusable := int((spread <= 0).sum()):
        print(f"{unusable:,} spreads of zero or less have no logarithm and count as missing.")
    return spread.where(spread > 0).rename(name)


def read_failures(path: Path, day_first: bool | None, merge_ties: bool) -> pd.DatetimeIndex:
    """The dates of the user's failures, in order."""
    table = hmmem.read_events(path, day_first=day_first, flag_prefix="")
    dates = pd.DatetimeIndex(table.frame["time"])
    print(f"{path.name}: {table.notes.rows:,} rows; dropped on reading: {table.notes.dropped or 'none'}.")
    print(
        f"{dates.duplicated().sum():,} failures share their date with an earlier one; "
        f"the most on one date is {dates.value_counts().max()}. "
        + ("Each date counts as one event." if merge_ties else "Each counts, in the step between two readings.")
    )
    return dates.unique() if merge_ties else dates


def common_span(spread: pd.Series, failures: pd.DatetimeIndex) -> tuple[pd.Series, pd.DatetimeIndex]:
    """The steps that both records cover. A year outside the list of failures is not a year without any."""
    first, last = spread.index.searchsorted(failures[[0, -1]])
    kept = spread.iloc[max(first - 1, 0) : last + 1]
    if len(kept) < 2:
        raise hmmem.InputError("The spread and the failures have no period in common. Check the dates of both files.")
    before, after = failures <= kept.index[0], failures > kept.index[-1]
    print(
        f"Left out, as only one file covers them: {(spread.index < kept.index[0]).sum():,} earlier and "
        f"{(spread.index > kept.index[-1]).sum():,} later readings, {before.sum():,} earlier and "
        f"{after.sum():,} later events."
    )
    return kept, failures[~before & ~after]


def with_memory(model: hmmem.Model, data: hmmem.Observations) -> Any:
    """Refit with a pull toward the same regimes. Left free, their levels and stays lose their meaning."""
    assert isinstance(model.signal, hmmem.Signal)
    signal = hmmem.MeanReverting(model.signal.levels, kappa=1.0, sigma=0.3, df=5)
    start = hmmem.Model(model.generator, None, signal, model.events)
    return hmmem.fit(data, start=start, fixed=["mean", "generator"])


def regimes(model: hmmem.Model, smoothed: pd.DataFrame) -> pd.DataFrame:
    """What each regime means."""
    assert isinstance(model.signal, hmmem.Signal)
    with np.errstate(divide="ignore"):
        stay = 1 / np.abs(np.diag(model.generator))
    table = {"spread": np.exp(model.signal.levels), "mean stay, years": stay, "share of time": smoothed.mean()}
    table |= {f"{name} a year": channel.table[:, 0, 0] for name, channel in model.events.items()}
    return pd.DataFrame(table).rename_axis("regime")


def history_figure(
    spread: pd.Series, failures: pd.DatetimeIndex | None, smoothed: pd.DataFrame, table: pd.DataFrame
) -> Figure:
    """The data with the fitted level of the most probable regime, above the probabilities of the regimes."""
    figure = Figure(figsize=(9, 5 if failures is None else 7), layout="constrained")
    axes = figure.subplots(2 if failures is None else 3, sharex=True)
    likeliest, fitted = table.loc[smoothed.idxmax(axis=1)], {"color": "#d9730d", "label": "most probable regime"}
    axes[0].plot(spread.index, spread, color="#1f2933", linewidth=0.8, label="observed")
    axes[0].step(spread.index, likeliest["spread"], **fitted)
    axes[0].set_ylim(bottom=0)
    axes[0].set_ylabel(str(spread.name), parse_math=False)
    axes[0].legend(frameon=False)
    if failures is not None:
        counts = np.bincount(spread.index.searchsorted(failures), minlength=len(spread))[1:]
        years = np.diff(spread.index) / pd.Timedelta(days=365.25)
        axes[1].step(spread.index[1:], counts / years, color="#1f2933", linewidth=0.6)
        axes[1].step(spread.index, likeliest["failures a year"], **fitted)
        axes[1].set_ylabel("failures a year")
    colours = colormaps["viridis"](np.linspace(0.05, 0.9, len(table)))
    axes[-1].stackplot(
        spread.index, smoothed.T, labels=[f"regime {k}" for k in table.index], colors=colours, step="pre"
    )
    axes[-1].set(ylabel="smoothed probability", ylim=(0, 1), xlim=spread.index[[0, -1]])
    figure.legend(*axes[-1].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    return figure


def study(arguments: argparse.Namespace) -> None:
    """Read, fit, test and draw."""
    day_first, failures = arguments.day_first, None
    spread = read_spread(arguments.spread, arguments.column, day_first) if arguments.spread else shipped_spread()
    if arguments.failures:
        spread, failures = common_span(spread, read_failures(arguments.failures, day_first, arguments.merge_ties))
    data = hmmem.Observations(spread.index, np.log(spread), None if failures is None else {"failures": failures})
    sizes, starts = ([1, 2], 2) if arguments.quick else ([1, 2, 3, 4], 16)
    # The robust engine sees counts by step. The exact one could explain ties by ever briefer, ever worse regimes.
    choice = hmmem.select(data, sizes, signal="levels", engine="robust", starts=starts)
    print(f"\n{spread.name}: {data}\n\n{choice}")

    arguments.out.mkdir(parents=True, exist_ok=True)
    for name, fit in {"levels": choice.best, "reverting": with_memory(choice.best.model, data)}.items():
        smoothed, tests = fit.model.smooth(data).probabilities, hmmem.validate(fit.model, data)
        table = regimes(fit.model, smoothed)
        print(f"\nSignal {name!r}: log-likelihood {fit.loglik:,.1f}\n{table.round(2)}\n\n{tests}")
        history_figure(spread, failures, smoothed, table).savefig(arguments.out / f"{name}.png", dpi=150)
        tests.plot().savefig(arguments.out / f"{name}_tests.png", dpi=150)
    print(f"\nFigures are in {arguments.out}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--spread", type=Path, metavar="FILE", help="a table of dates and spreads")
    parser.add_argument("--column", metavar="NAME", help="the spread's column, if the table has several")
    parser.add_argument("--failures", type=Path, metavar="FILE", help="a table with a dated row for each failure")
    parser.add_argument("--merge-ties", action="store_true", help="count the failures of one date as one event")
    order = parser.add_mutually_exclusive_group()
    order.add_argument("--day-first", action="store_true", default=None, help="1/2/2003 is in February")
    order.add_argument("--month-first", action="store_false", default=None, dest="day_first", help="it is in January")
    parser.add_argument("--out", type=Path, default=Path("out/spread_and_failures"), help="the folder for the figures")
    parser.add_argument("--quick", action="store_true", help="a small run")
    arguments = parser.parse_args()
    if arguments.column and not arguments.spread:
        parser.error("--column needs --spread.")
    if arguments.merge_ties and not arguments.failures:
        parser.error("--merge-ties needs --failures.")
    try:
        study(arguments)
    except hmmem.InputError as error:
        parser.exit(2, f"{error}\n")


if __name__ == "__main__":
    main()
