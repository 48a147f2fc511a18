"""Models and data that many tests share."""

import json
from pathlib import Path

import numpy as np

import hmmem

REFERENCE = json.loads((Path(__file__).parent / "data" / "reference.json").read_text())
GENERATOR = np.array([[-0.5, 0.3, 0.2], [0.2, -0.5, 0.3], [0.3, 0.2, -0.5]])


def reference_case(case):
    """The model and the data of one entry of REFERENCE."""
    kind = hmmem.Increments if case["signal"] == "increments" else hmmem.Levels
    channels = {"claims": hmmem.Events(case["intensity"])} if "intensity" in case else None
    model = hmmem.Model(case["generator"], case["initial"], kind(case["drift_or_mean"], case["sigma"]), channels)
    events = {"claims": case["event_times"]} if channels else None
    return model, hmmem.Observations(case["times"], case["values"], events)


def table_one(sigma=0.05, scale=1.0):
    """Table 1 of Damian et al. 2017, with every rate and drift times `scale`."""
    signal = hmmem.Increments(np.array([-0.5, 0.0, 0.5]) * scale, sigma)
    return hmmem.Model(GENERATOR * scale, None, signal, {"claims": hmmem.Events(np.array([0.6, 1.0, 4.0]) * scale)})


def irregular_times(count, step, seed=0):
    return np.cumsum(np.random.default_rng(seed).exponential(step, count))


def assorted_models():
    """One model of every kind of signal, noise, channel and exposure."""
    means, rates = [-1.0, 0.0, 1.5], [0.6, 1.0, 4.0]
    chain = np.random.default_rng(0).uniform(0.2, 3, (3, 3, 3)) * (1 - np.eye(3))
    parts = {
        "increments": (hmmem.Increments(means, 0.4), {"claims": hmmem.Events(rates)}),
        "levels": (hmmem.Levels(means, 0.5), {"default": hmmem.Events([0.01, 0.02, 0.1], "once")}),
        "scale by state": (hmmem.Levels(means, [0.3, 0.5, 0.8]), None),
        "t levels": (hmmem.Levels(means, 0.4, df=4), None),
        "t increments": (hmmem.Increments(means, [0.2, 0.3, 0.4], df=5), None),
        "reverting": (hmmem.MeanReverting(means, kappa=6, sigma=0.9), None),
        "feedback": (hmmem.MeanReverting(means, kappa=6, sigma=0.9, df=5, feedback=0.4), None),
        "two signals": ({"1y": hmmem.Levels(means, 0.7), "5y": hmmem.Levels([0.0, 1.0, 2.0], 0.6)}, None),
        "self-exciting": (None, {"claims": hmmem.Events(rates, hmmem.SelfExciting(decay=8, cap=3))}),
        "chain": (hmmem.Levels(means, 0.8), {"quote": hmmem.ObservedChain(chain, ["a", "b", "c"])}),
        "emissions": (None, {"tick": hmmem.Emissions([3, 6, 12], [[0.9, 0.1], [0.5, 0.5], [0.1, 0.9]])}),
    }
    return {name: hmmem.Model(GENERATOR, None, *pair) for name, pair in parts.items()}
