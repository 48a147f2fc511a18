"""The two- and five-state examples of Bäuerle, Gilitschenski and Hanebeck, section 5, on simulated data.

Each example is filtered with all its observations and with every fifth. The figures show the first five units of
time. The table averages over the whole record.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import hmmem

FIVE_STATES = [
    [-1.0, 0.5, 0.3, 0.1, 0.1],
    [0.4, -1.0, 0.3, 0.1, 0.2],
    [0.1, 0.1, -1.0, 0.4, 0.4],
    [0.1, 0.1, 0.3, -1.0, 0.5],
    [0.1, 0.1, 0.3, 0.5, -1.0],
]
SHOWN = 5.0
STYLES: dict[str, dict[str, Any]] = {
    "exact": {"color": "black", "linewidth": 1.8},
    "pde": {"color": "gold", "linestyle": (0, (2, 3))},
    "discretized": {"color": "tab:blue", "linewidth": 1},
    "quasi-exact": {"color": "tab:red", "linewidth": 1},
}


def two_states(sigma: float) -> hmmem.Model:
    return hmmem.Model([[-2, 2], [3, -3]], [0.1, 0.9], hmmem.Increments([-3, 1], sigma))


def five_states(sigma: float) -> hmmem.Model:
    return hmmem.Model(FIVE_STATES, [0.1, 0.3, 0.3, 0.2, 0.1], hmmem.Increments([-3, -1, 0, 1, 2], sigma))


def study(model: Any, per_unit: int, substeps: int, length: float, row: list[Axes]) -> pd.DataFrame:
    """Compare the engines on one simulation, and draw their filtered drifts."""
    simulation = model.simulate(np.arange(int(length * per_unit) + 1) / per_unit, seed=3)
    engines: dict[str, Any] = {"exact": {}, "telegraph": {}} if model.states == 2 else {"exact": {}}
    engines |= {"pde": {}, "discretized": {"substeps": substeps}, "quasi-exact": {}, "milstein": {}}
    values, drift, tables = pd.Series(simulation.observations.values, simulation.states.index), model.signal.drift, {}
    for every, axes in zip((1, 5), row, strict=True):
        comparison = hmmem.compare(model, values.iloc[::every], engines)
        means = pd.DataFrame({name: result.probabilities @ drift for name, result in comparison.filters.items()})
        squares = means.sub(drift[simulation.states.iloc[::every]], axis=0) ** 2
        tables[every] = comparison.table[["distance", "loglik", "clipped"]].assign(drift_rmse=squares.mean() ** 0.5)
        path = simulation.path.loc[:SHOWN]
        axes.stairs(drift[path], [*path.index, SHOWN], baseline=None, color="0.8", linewidth=4, label="true drift")
        for name, style in STYLES.items():
            axes.plot(means[name].loc[:SHOWN], label=name, **style)
        which = "all observations" if every == 1 else "every fifth"
        axes.set(title=f"sigma {model.signal.sigma:g}, {which}", xlim=(0, SHOWN))
    row[0].set_ylabel("filtered drift")
    return pd.concat(tables, names=["every"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/discrete_observations"))
    parser.add_argument("--quick", action="store_true", help="a short record")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    length = SHOWN if arguments.quick else 2000.0
    for name, example, per_unit, substeps in [("two", two_states, 50, 1), ("five", five_states, 10, 4)]:
        figure = Figure(figsize=(11, 6), layout="constrained")
        grid = figure.subplots(2, 2, sharex=True, sharey=True)
        tables = {sigma: study(example(sigma), per_unit, substeps, length, grid[sigma - 1]) for sigma in (1, 2)}
        table = pd.concat(tables, names=["sigma"])
        print(f"\n{name.capitalize()} states, simulated over {length:g} units of time at {per_unit} observations each")
        print(table.to_string(formatters={"distance": "{:.1e}".format}, float_format="{:.3f}".format))
        table.to_csv(arguments.out / f"{name}_states.csv")
        figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside right center", frameon=False)
        figure.suptitle(f"{name.capitalize()} states (simulated)")
        figure.supxlabel("time", fontsize="medium")
        figure.savefig(arguments.out / f"{name}_states.png", dpi=110)
        densities = hmmem.densities(example(1), step=1.0, engine="telegraph" if name == "two" else "pde")
        densities.plot().savefig(arguments.out / f"{name}_states_densities.png", dpi=110)


if __name__ == "__main__":
    main()
