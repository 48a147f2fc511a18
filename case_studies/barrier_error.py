"""How often the barrier filter of Khas'minskii and Lazareva is wrong: their formulas against simulation.

The formulas hold in continuous time. Reflection at discrete times acts like barriers set a little further out,
which the column "barrier widened" allows for. Also shown: the rates as estimated from cycles between the barriers
(their Remark 4).
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import hmmem
from hmmem.engines import barrier_error, cycle_rates, optimal_error

RATES = [(0.1, 0.1), (0.05, 0.05), (0.01, 0.01), (0.02, 0.05), (0.1, 0.03)]
STEP = 0.02


def errors(alpha: float, beta: float, runs: int, steps: int) -> dict[str, float]:
    """The share of time in the wrong state. With drifts 0 and 1 and sigma 1, alpha and beta are the rates."""
    model = hmmem.Model([[-alpha, alpha], [beta, -beta]], signal=hmmem.Increments([0, 1], 1))
    wrong = []
    for run in range(runs):
        simulation = model.simulate(np.arange(steps) * STEP, seed=[run, round(100 * alpha), round(100 * beta)])
        laws = (model.filter(simulation.observations, engine).probabilities for engine in ("barrier", "robust"))
        wrong.append([np.mean((law[1] >= 0.5) != simulation.states) for law in laws])
    (barrier, optimal), (barrier_se, optimal_se) = np.mean(wrong, axis=0), np.std(wrong, axis=0, ddof=1) / runs**0.5
    return {
        "barrier formula": barrier_error(alpha, beta),
        "barrier widened": barrier_error(alpha, beta, widen=0.5826 * STEP**0.5),
        "barrier simulated": barrier,
        "barrier se": barrier_se,
        "optimal formula": optimal_error(alpha, beta),
        "optimal simulated": optimal,
        "optimal se": optimal_se,
    }


def cycle_table(length: float) -> pd.DataFrame:
    """The cycle estimates of the rates 1 and 2 as the noise falls, and those from the hidden path itself."""
    rows = {}
    for sigma in (0.2, 0.1, 0.05, 0.025):
        signal = hmmem.Increments([0, 1], sigma)
        simulation = hmmem.Model([[-1, 1], [2, -2]], signal=signal).simulate(np.arange(0, length, 2e-4), seed=0)
        rows[f"sigma {sigma}"] = cycle_rates(signal, simulation.observations)
    stays = pd.Series(np.diff(simulation.path.index)).groupby(simulation.path.to_numpy()[:-1]).mean()
    rows["hidden path"] = (1 / stays[0], 1 / stays[1])
    return pd.DataFrame(rows, index=["rate 0 to 1", "rate 1 to 0"]).T


def error_figure(table: pd.DataFrame) -> Figure:
    """The case alpha = beta."""
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes, alphas, even = figure.subplots(), np.geomspace(0.003, 0.45, 60), table.query("alpha == beta").droplevel(1)
    for name, formula, colour in [("barrier", barrier_error, "tab:red"), ("optimal", optimal_error, "tab:blue")]:
        axes.semilogx(alphas, [formula(alpha, alpha) for alpha in alphas], color=colour, label=f"{name}, formula")
        points = even.index, even[f"{name} simulated"], 2 * even[f"{name} se"]
        axes.errorbar(*points, fmt="o", markersize=4, color=colour, label=f"{name}, simulated (2 standard errors)")
    axes.set(xlabel="alpha = beta", ylabel="share of time in the wrong state", ylim=(0, None))
    axes.legend(frameon=False)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/barrier_error"))
    parser.add_argument("--quick", action="store_true", help="a few short runs")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    runs, steps, length = (3, 30_000, 20.0) if arguments.quick else (20, 1_000_000, 500.0)
    index = pd.MultiIndex.from_tuples(RATES, names=["alpha", "beta"])
    table = pd.DataFrame([errors(*rates, runs, steps) for rates in RATES], index)
    print(f"{runs} simulated runs of {steps:,} steps of {STEP}\n{table.round(4).to_string()}")
    print(f"\nRates from cycles, over {length:g} simulated units of time\n{cycle_table(length).round(3)}")
    table.to_csv(arguments.out / "barrier_error.csv")
    error_figure(table).savefig(arguments.out / "barrier_error.png", dpi=110)


if __name__ == "__main__":
    main()
