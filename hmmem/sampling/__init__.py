"""Sample Markov chains whose rates depend on time, by changing the rates of a simple one.

This is Kouritzin's Theorem 2.1 with sections 3.1 and 3.2. Time runs from 0 to `end`, and states are 0, 1, ...
"""

from hmmem.sampling.samplers import Sample, importance, log_weight, rejection

__all__ = ["Sample", "importance", "log_weight", "rejection"]
