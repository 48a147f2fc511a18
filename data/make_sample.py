"""Simulate the sample files in this folder from a known credit model: python data/make_sample.py"""

from pathlib import Path

import numpy as np
import pandas as pd

import hmmem

CLASSES = ["AAA", "AA", "A", "BBB", "BB", "B", "CCC"]
FIRMS = {
    "Alder Water": "AAA", "Birch Rail": "AA", "Cedar Health": "AA", "Dogwood Power": "A",
    "Elm Foods": "A", "Fir Telecom": "A", "Ginkgo Pharma": "BBB", "Hazel Motors": "BBB",
    "Ivy Retail": "BBB", "Juniper Steel": "BBB", "Larch Paper": "BB", "Maple Air": "BB",
    "Olive Hotels": "BB", "Pine Shipping": "B", "Rowan Mining": "B", "Spruce Energy": "B",
}  # fmt: skip
SPREAD_BP = [20, 38, 72, 137, 260, 495, 940]
UPGRADE, DOWNGRADE = [0.7, 0.04, 0.01], [0.01, 0.04, 0.9]
DEFAULT = [0.00005, 0.0002, 0.0006, 0.0018, 0.01116, 0.04134, 0.17972]


def true_model(first_rating: str) -> hmmem.Model:
    """The model, for a firm whose hidden class starts at its rating."""
    neighbours = 0.25 * (np.eye(7, k=1) + np.eye(7, k=-1))
    rates = np.zeros((7, 8, 8))
    for hidden, rating in np.ndindex(7, 7):
        position = np.sign(hidden - rating) + 1
        rates[hidden, rating, 7] = DEFAULT[hidden]
        if rating > 0:
            rates[hidden, rating, rating - 1] = UPGRADE[position]
        if rating < 6:
            rates[hidden, rating, rating + 1] = DOWNGRADE[position]
    return hmmem.Model(
        neighbours - np.diag(neighbours.sum(axis=1)),
        np.eye(7)[CLASSES.index(first_rating)],
        hmmem.MeanReverting(np.log(SPREAD_BP), kappa=4, sigma=0.45, df=5, feedback=0.5),
        {"rating": hmmem.ObservedChain(rates, [*CLASSES, "D"])},
    )


def main() -> None:
    dates, spreads, actions = pd.bdate_range("2017-01-02", "2024-12-31", name="date"), {}, []
    for seed, (firm, rating) in enumerate(FIRMS.items()):
        like = hmmem.Observations(dates, events={"rating": (dates[:1], [rating])})
        data = true_model(rating).simulate(like, seed).observations
        ratings = data.events["rating"]
        ratings = ratings.groupby(ratings.index.ceil("D")).last()
        spread = pd.Series(np.exp(data.values), dates)
        spreads[firm] = spread[: ratings.index[-1]] if ratings.iloc[-1] == "D" else spread
        actions.append(pd.DataFrame({"entity": firm, "date": ratings.index, "rating": ratings.to_numpy()}))
    folder = Path(__file__).parent
    pd.DataFrame(spreads).to_csv(folder / "simulated_spreads.csv", float_format="%.2f")
    pd.concat(actions).to_csv(folder / "simulated_ratings.csv", index=False)


if __name__ == "__main__":
    main()
