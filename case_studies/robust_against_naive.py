"""Figure 2 of Damian, Eksi and Frey: Euler's scheme for the filters against the robust one, on simulated data.

The model is their Table 1, with 500 steps a unit of time. Roughness is the filter's mean move in a step, in total
variation.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import hmmem

MODEL = hmmem.Model(
    generator=[[-0.5, 0.3, 0.2], [0.2, -0.5, 0.3], [0.3, 0.2, -0.5]],
    signal=hmmem.Increments(drift=[-0.5, 0.0, 0.5], sigma=0.05),
    events={"claims": hmmem.Events([0.6, 1.0, 4.0])},
)
ENGINES = ["exact", "robust", "robust-euler", "quasi-exact", "milstein", "wonham", "zakai"]
DRAWN = {"zakai": "naive, unnormalized", "wonham": "naive, normalized", "robust-euler": "robust"}
SHOWN = 5000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/robust_against_naive"))
    parser.add_argument("--quick", action="store_true", help="a short record")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    steps = 2000 if arguments.quick else 20_000
    simulation = MODEL.simulate(np.arange(steps + 1) / 500, seed=1)
    comparison = hmmem.compare(MODEL, simulation, ENGINES)
    laws = {name: result.probabilities for name, result in comparison.filters.items()}
    table = comparison.table.drop(columns="microseconds")
    table["roughness"] = [laws[name].diff().abs().sum(axis=1).mean() / 2 for name in table.index]
    print(f"{steps:,} simulated steps of 1/500\n{table.to_string(float_format='{:.4f}'.format)}")
    table.to_csv(arguments.out / "robust_against_naive.csv")

    figure = Figure(figsize=(12, 6), layout="constrained")
    grid = figure.subplots(MODEL.states, len(DRAWN), sharex=True, sharey=True)
    truth = simulation.states.iloc[:SHOWN]
    for state, row in enumerate(grid):
        for axes, name in zip(row, DRAWN, strict=True):
            axes.fill_between(truth.index, truth == state, step="post", color="0.87", linewidth=0)
            axes.plot(laws[name][state].iloc[:SHOWN], linewidth=0.5)
            axes.margins(x=0)
        row[0].set_ylabel(f"P(state {state})")
    for axes, (name, kind) in zip(grid[0], DRAWN.items(), strict=True):
        axes.set_title(f"{name} ({kind})")
    figure.supxlabel("time (simulated; grey where the state is the true one)", fontsize="medium")
    figure.savefig(arguments.out / "robust_against_naive.png", dpi=110)


if __name__ == "__main__":
    main()
