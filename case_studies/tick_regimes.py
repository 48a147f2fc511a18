"""Hidden regimes in simulated tick data: how many are there, and can they be followed live?

A hidden chain switches between a quiet market, a rally and a sell-off. It drives the price's moves of one tick
(emissions) and the bid-ask spread in ticks (an observed chain). Models with 1 to 4 states are fitted to the
first half of the record and ranked by BIC, then scored by Bayes factors on the second half. Time is in minutes.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import hmmem

TRUTH = hmmem.Model(
    [[-0.04, 0.02, 0.02], [0.06, -0.08, 0.02], [0.07, 0.03, -0.10]],
    events={
        "move": hmmem.Emissions([3, 7, 10], [[0.5, 0.5], [0.3, 0.7], [0.7, 0.3]], ["down", "up"]),
        "spread": hmmem.ObservedChain(
            [
                [[0, 0.5, 0.05], [3, 0, 0.3], [1, 3, 0]],
                [[0, 1.5, 0.2], [3, 0, 0.8], [1, 3, 0]],
                [[0, 3, 1.5], [1.5, 0, 2.5], [0.4, 1.5, 0]],
            ],
            [1, 2, 3],
        ),
    },
    labels=["quiet", "rally", "sell-off"],
)
COLOURS = ("#c5ccd3", "#1f6fb2", "#d9730d")
SESSION = 390


def in_true_order(model: hmmem.Model) -> np.ndarray:
    """The fitted states by rising rate of moves, which is the order of the true ones."""
    return np.argsort(model.events["move"].table.sum(axis=(1, 2)))


def estimates(model: hmmem.Model) -> pd.DataFrame:
    """The main parameters of a three-state model, by regime."""
    moves = model.events["move"].table[:, 0]
    columns = {
        "mean stay": -1 / np.diag(model.generator),
        "moves a minute": moves.sum(axis=1),
        "share up": moves[:, 1] / moves.sum(axis=1),
        "spread 1 to 2": model.events["spread"].table[:, 0, 1],
    }
    return pd.DataFrame(columns).iloc[in_true_order(model)].set_axis(TRUTH.labels)


def session_figure(moves: pd.Series, states: pd.Series, filtered: pd.DataFrame) -> Figure:
    """The price on its true regimes, above the filtered probabilities."""
    figure = Figure(figsize=(9, 5), layout="constrained")
    above, below = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    price = moves.map({"down": -1, "up": 1}).loc[filtered.index[0] :].cumsum()
    above.step(price.index, price, where="post", color="#1f2933", linewidth=0.8)
    for name, colour in zip(TRUTH.labels, COLOURS, strict=True):
        shade = {"color": colour, "alpha": 0.35, "linewidth": 0, "transform": above.get_xaxis_transform()}
        above.fill_between(states.index, 0, states == name, step="post", **shade)
    below.stackplot(filtered.index, filtered.T, labels=TRUTH.labels, colors=COLOURS)
    above.set(ylabel="price, ticks", title="The last simulated session, held out; shading is the true regime")
    below.set(xlabel="minute", ylabel="filtered\nprobability", ylim=(0, 1), xlim=filtered.index[[0, -1]])
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/tick_regimes"), help="the folder for the figures")
    parser.add_argument("--quick", action="store_true", help="a small run")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    half, sizes, starts = (SESSION, [1, 3], 2) if arguments.quick else (5 * SESSION, [1, 2, 3, 4], 8)

    simulation = TRUTH.simulate(np.arange(2 * half + 1.0), seed=0)
    data, kinds = simulation.observations, {"move": "emissions", "spread": "chain"}
    print(f"Simulated: {data}\n\nFitted to the first {half:,} minutes")
    choice = hmmem.select(data.until(half), sizes, events=kinds, engine="exact", starts=starts)
    print(choice)

    models = {f"{k} states" if k > 1 else "no hidden state": fit.model for k, fit in choice.fits.items()}
    evidence = hmmem.bayes_factors(models, data, since=half)
    print(f"\nScored on the last {half:,} minutes\n{evidence}")
    evidence.plot().savefig(arguments.out / "bayes_factors.png", dpi=150)

    three = choice.fits[3].model
    print(f"\n{pd.concat({'true': estimates(TRUTH), 'fitted': estimates(three)}).round(2)}")
    exact = three.filter(data, "exact")
    filtered = exact.probabilities.iloc[:, in_true_order(three)].set_axis(TRUTH.labels, axis=1)
    right = (filtered.idxmax(axis=1) == simulation.states).loc[half + 1 :].mean()
    print(f"\nThe most probable regime is the true one in {right:.1%} of the held-out minutes.")
    last = slice(2 * half - SESSION, None)
    figure = session_figure(data.events["move"], simulation.states.loc[last], filtered.loc[last])
    figure.savefig(arguments.out / "regimes.png", dpi=150)
    print(f"Figures are in {arguments.out}.")


if __name__ == "__main__":
    main()
