"""The simulation study of Damian et al. 2017: Table 2 over many seeds, and the tests of section 5.3.

All data are simulated from the paper's Table 1: 20,000 steps of 1/500.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import hmmem

GENERATOR = np.array([[-0.5, 0.3, 0.2], [0.2, -0.5, 0.3], [0.3, 0.2, -0.5]])
DRIFT, INTENSITY, SIGMA = np.array([-0.5, 0.0, 0.5]), np.array([0.6, 1.0, 4.0]), 0.05
TIMES = np.arange(20_001) / 500


def model(generator: np.ndarray, drift: np.ndarray, intensity: np.ndarray, sigma: float = SIGMA) -> hmmem.Model:
    return hmmem.Model(generator, None, hmmem.Increments(drift, sigma), {"events": hmmem.Events(intensity)})


def estimates(found: hmmem.Model) -> dict[str, float]:
    values = {f"rate {i + 1} to {j + 1}": found.generator[i, j] for i in range(3) for j in range(3) if i != j}
    for name, by_state in (("drift", found.signal.drift), ("intensity", found.events["events"].intensity)):
        values |= {f"{name} {k + 1}": value for k, value in enumerate(by_state)}
    return values | {"sigma": found.signal.sigma}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/simulation_study"))
    parser.add_argument("--quick", action="store_true", help="5 seeds in place of 200")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", hmmem.HmmemWarning)  # convergence is counted below

    truth, start = model(GENERATOR, DRIFT, INTENSITY), model(GENERATOR / 2, DRIFT / 2, INTENSITY / 2, SIGMA / 2)
    cases = {"Case 1": truth, "Case 2": model(GENERATOR, np.full(3, DRIFT.mean()), np.full(3, INTENSITY.mean()))}
    simulations = [truth.simulate(TIMES, seed) for seed in range(5 if options.quick else 200)]
    fits = [hmmem.fit(one.observations, start=start) for one in simulations]
    em = pd.DataFrame(estimates(fit.model) for fit in fits)
    known = pd.DataFrame(estimates(hmmem.fit_known_path(one.observations, one.path, truth)) for one in simulations)
    columns = {"true": estimates(truth), "EM": em.median(), "known path": known.median()}
    table = pd.DataFrame(
        columns
        | {"|EM - known|": (em - known).abs().median(), "|known - true|": (known - estimates(truth)).abs().median()}
    )
    print(
        f"Medians of {len(fits)} simulated paths; {sum(f.converged for f in fits)} fits converged\n{table.round(4)}\n"
    )
    table.to_csv(options.out / "estimates.csv")

    rates = {}
    for name, case in cases.items():
        results = [hmmem.validate(case, one.observations) for one in simulations]
        tests = pd.concat(result.table for result in results)
        rates[name] = (tests["pvalue"] < 0.05).groupby([tests["channel"], tests["test"]], sort=False).mean()
        results[0].plot().savefig(options.out / f"{name.lower().replace(' ', '_')}.png", dpi=130)
    print(f"Share rejected at 5%: the true model (Case 1), and one with no regimes (Case 2)\n{pd.DataFrame(rates)}")


if __name__ == "__main__":
    main()
