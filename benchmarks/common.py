"""What the benchmarks share: simulated data, a start, and a timer."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

import hmmem


def gaussian_model(states: int, stay: float = 50.0, spacing: float = 1.0, sigma: float = 0.5) -> hmmem.Model:
    """Evenly spaced levels, a sigma for each, and a mean stay of `stay` unit steps."""
    generator = (1 - states * np.eye(states)) / (stay * (states - 1))
    return hmmem.Model(generator, signal=hmmem.Levels(spacing * np.arange(states), np.full(states, sigma)))


def poor_start(states: int) -> hmmem.Model:
    """The start that every library gets: levels shifted, noise too wide, stays too short."""
    model = gaussian_model(states, stay=10.0, sigma=0.8)
    return hmmem.Model(model.generator, signal=hmmem.Levels(np.arange(states) + 0.25, np.full(states, 0.8)))


def best_time(function: Callable[[], Any], repeats: int = 5) -> float:
    """The shortest of several runs in seconds, after one that compiles."""
    function()
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        function()
        times.append(time.perf_counter() - began)
    return min(times)


def iteration_time(data: Any, start: hmmem.Model, iterations: int = 10, repeats: int = 5, **settings: Any) -> float:
    """Seconds for one plain EM iteration: a whole call of `fit`, set-up included, over its iterations."""
    settings = {"threads": 1, "tol": 0, "accelerate": False, "max_iter": iterations} | settings
    done = hmmem.fit(data, start=start, **settings).iterations
    return best_time(lambda: hmmem.fit(data, start=start, **settings), repeats) / done
