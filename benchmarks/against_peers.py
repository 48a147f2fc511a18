"""hmmem beside its peers: one EM iteration, and the time to the optimum."""

import time

import numpy as np
import pandas as pd
from common import best_time, gaussian_model, iteration_time, poor_start
from peers import dynamax_trace, hmmlearn_fit, statsmodels_em, statsmodels_fit

import hmmem

ITERATIONS = 20


def one_iteration(states: int, steps: int) -> dict[str, float]:
    """Nanoseconds a step. The libraries must agree on the likelihood at the start, and closely after the iterations."""
    data, start = gaussian_model(states).simulate(np.arange(steps), seed=0).observations, poor_start(states)
    values, repeats = np.array(data.values), 5 if steps < 100_000 else 2
    ours = hmmem.fit(data, start=start, max_iter=ITERATIONS, tol=0, accelerate=False).trace
    for theirs in (hmmlearn_fit(values, start, ITERATIONS).monitor_.history, dynamax_trace(values, start, ITERATIONS)):
        np.testing.assert_allclose(theirs[0], ours[0], rtol=1e-10)
        np.testing.assert_allclose(
            theirs[-1], ours[-2], rtol=2e-3
        )  # a matrix of steps has more freedom than a generator
    seconds = {
        "hmmem": iteration_time(data, start, ITERATIONS, 4 * repeats),
        "hmmlearn": best_time(lambda: hmmlearn_fit(values, start, ITERATIONS), repeats) / ITERATIONS,
        "dynamax": best_time(lambda: dynamax_trace(values, start, ITERATIONS), repeats) / ITERATIONS,
        "statsmodels": best_time(lambda: statsmodels_em(values, start, 1), 1),
    }
    fastest_peer = min(seconds[name] for name in ("hmmlearn", "dynamax", "statsmodels"))
    return {name: 1e9 * value / steps for name, value in seconds.items()} | {
        "times the fastest": fastest_peer / seconds["hmmem"]
    }


def to_the_optimum(sigma: float, steps: int = 20_000) -> dict[str, float]:
    """Milliseconds to the same optimum with 3 states. hmmlearn gets hmmem's tolerance; hmmem runs on its defaults."""
    data, start = gaussian_model(3, sigma=sigma).simulate(np.arange(steps), seed=0).observations, poor_start(3)
    values, ours = np.array(data.values), hmmem.fit(data, start=start, threads=1)
    reached = hmmlearn_fit(values, start, 10_000, 1e-9 * steps).score(values[:, None])
    np.testing.assert_allclose(ours.loglik, reached, rtol=0, atol=0.01)
    began = time.perf_counter()
    reached = statsmodels_fit(values, start)
    seconds = {"statsmodels": time.perf_counter() - began}
    stationary = hmmem.Model(ours.model.generator, None, ours.model.signal).filter(data).loglik
    np.testing.assert_allclose(stationary, reached, rtol=0, atol=0.05)
    seconds["hmmlearn"] = best_time(lambda: hmmlearn_fit(values, start, 10_000, 1e-9 * steps))
    seconds["hmmem"] = best_time(lambda: hmmem.fit(data, start=start, threads=1), 20)
    ratios = {f"times {name}": seconds[name] / seconds["hmmem"] for name in ("hmmlearn", "statsmodels")}
    return {name: 1e3 * seconds[name] for name in ("hmmem", "hmmlearn", "statsmodels")} | ratios


def main() -> None:
    sizes = (3, 20_000), (3, 1_000_000), (7, 20_000), (21, 20_000)
    table = pd.DataFrame({size: one_iteration(*size) for size in sizes}).T.rename_axis(["states", "steps"])
    print(f"One EM iteration, ns a step\n{table.round(1)}\n")
    table = pd.DataFrame({sigma: to_the_optimum(sigma) for sigma in (0.5, 1.0, 1.5)}).T.rename_axis("sigma")
    print(f"To the optimum, ms\n{table.round(1)}\n")


if __name__ == "__main__":
    main()
