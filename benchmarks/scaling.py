"""Threads, irregular times, every engine, and particles."""

import numpy as np
import pandas as pd
from common import best_time, gaussian_model, iteration_time, poor_start

import hmmem

STEPS = 100_000
ENGINES = (
    "robust",
    "robust-euler",
    "exact",
    "wonham",
    "zakai",
    "milstein",
    "quasi-exact",
    "pde",
    "discretized",
    "direct",
)


def threads() -> None:
    panel = [gaussian_model(3).simulate(np.arange(5000), seed).observations for seed in range(200)]
    rounds = [[iteration_time(panel, poor_start(3), 100, 1, threads=count) for count in (1, 2)] for _ in range(5)]
    one, two = np.min(rounds, axis=0)
    print(f"200 series of 5,000 steps: {1e3 * one:.1f} ms an iteration, {one / two:.2f} times as fast on 2 threads")


def irregular_times() -> None:
    for steps in (20_000, 1_000_000):
        grids = np.arange(steps), np.cumsum(np.random.default_rng(0).exponential(1.0, steps))
        regular, irregular = (
            iteration_time(gaussian_model(3).simulate(t, 0).observations, poor_start(3), 20, 3) for t in grids
        )
        print(f"Every gap different, {steps:,} steps: {irregular / regular:.1f} times the cost of regular times")


def engines() -> None:
    five = hmmem.Model((1 - 5 * np.eye(5)) / 4, signal=hmmem.Increments([-3, -1, 0, 1, 2], 1.0))
    two = hmmem.Model([[-2, 2], [3, -3]], signal=hmmem.Increments([-3, 1], 1.0))
    claims = hmmem.Model(five.generator, None, five.signal, {"claims": hmmem.Events([0.1, 0.1, 0.2, 0.3, 0.4])})
    times, rows = np.arange(STEPS + 1) * 0.02, {}
    for model, names in ((five, ENGINES), (two, ("telegraph", "barrier"))):
        data = model.simulate(times, seed=0).observations
        for name in names:
            seconds = best_time(lambda model=model, data=data, name=name: model.filter(data, name))
            rows[name] = {"states": model.states, "microseconds a step": round(1e6 * seconds / STEPS, 2)}
    print(f"\nFiltering {STEPS:,} regular steps\n{pd.DataFrame.from_dict(rows, orient='index')}\n")
    for model in (five, claims):
        data = model.simulate(times, seed=0).observations
        robust, exact = (iteration_time(data, model, 10, 3, engine=name) for name in ("robust", "exact"))
        events = sum(map(len, data.events.values()))
        print(
            f"An exact EM iteration with {events} events costs {exact / robust:.1f} robust ones ({1e3 * exact:.0f} ms)"
        )
    data = five.simulate(times[:2001], seed=0).observations
    seconds = best_time(lambda: five.filter(data, "particle", particles=10_000), 3)
    alive = five.filter(data, "particle", particles=10_000).diagnostics["living"].sum()
    print(f"Particle filter: {alive / seconds / 1e6:.0f} million particle-steps a second")


def main() -> None:
    threads()
    irregular_times()
    engines()


if __name__ == "__main__":
    main()
