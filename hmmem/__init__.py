"""Continuous-time hidden Markov models, fitted by EM to a noisy signal and event streams together."""

__version__ = "0.1.0"
