"""EM on simulated data whose hidden chain jumps about once in two steps, as with quarterly figures.

`exact` has no discretization bias. `robust` and `robust-euler` give each step the drift of its end state, so they
pull the drifts together and count the rest as noise. Every fit starts from the same wrong values.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import hmmem

TRUTH = pd.Series({"rate 0 to 1": 0.4, "rate 1 to 0": 0.6, "drift 0": -1.0, "drift 1": 1.0, "sigma": 0.4})
START = [0.2, 0.2, -0.5, 0.5, 0.8]
ENGINES = ["exact", "robust", "robust-euler"]


def two_states(up: float, down: float, low: float, high: float, sigma: float) -> hmmem.Model:
    return hmmem.Model([[-up, up], [down, -down]], signal=hmmem.Increments([low, high], sigma))


def estimate(data: hmmem.Observations, engine: str) -> list[float | str]:
    """The fitted parameters in the order of TRUTH, and why EM stopped."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(coarse|likelihood fell)", hmmem.HmmemWarning)  # the tables show both
        fit = hmmem.fit(data, start=two_states(*START), engine=engine)
    generator, signal = fit.model.generator, fit.model.signal
    return [generator[0, 1], generator[1, 0], *signal.drift, signal.sigma, fit.stop_reason]


def estimates_figure(estimates: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(11, 2.6), layout="constrained")
    for axes, (name, truth) in zip(figure.subplots(1, len(TRUTH), sharey=True), TRUTH.items(), strict=True):
        axes.axvline(truth, color="black", linewidth=1)
        for engine in ENGINES:
            values = estimates.loc[engine, name]
            axes.plot(values, [engine] * len(values), "o", markersize=4, alpha=0.15)
        axes.set(xlabel=name, ylim=(len(ENGINES) - 0.5, -0.5))
    figure.suptitle("One estimate for each simulated record; the line is the truth")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/coarse_steps"))
    parser.add_argument("--quick", action="store_true", help="three short records")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    seeds, steps = (3, 500) if arguments.quick else (200, 5000)
    records = [two_states(*TRUTH).simulate(np.arange(steps + 1), seed=seed).observations for seed in range(seeds)]
    index = pd.MultiIndex.from_product([ENGINES, range(seeds)], names=["engine", "seed"])
    rows = [estimate(records[seed], engine) for engine, seed in index]
    estimates = pd.DataFrame(rows, index, [*TRUTH.index, "stop"])
    errors = (estimates[TRUTH.index] - TRUTH).groupby("engine")
    table = pd.concat({"bias": errors.mean().T, "standard error of the bias": errors.sem().T}, axis=1)
    table.insert(0, ("truth", ""), TRUTH)
    print(f"{seeds} simulated records of {steps:,} steps\n{table.round(4).to_string()}")
    print(f"\nWhy EM stopped\n{estimates['stop'].groupby('engine').value_counts().to_string()}")
    estimates.to_csv(arguments.out / "estimates.csv")
    estimates_figure(estimates).savefig(arguments.out / "coarse_steps.png", dpi=110)


if __name__ == "__main__":
    main()
