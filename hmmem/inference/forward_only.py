"""The forward-only filters of Damian et al. 2017, section 3.3: statistics without a backward pass.

For each statistic H, the vector `sigma(H X)` moves like the filter itself and gains a source term. Memory does
not grow with the data; a step costs O(K**4).
"""

import numpy as np

from hmmem.arrays import Floats, Integers
from hmmem.compiled import compiled


@compiled
def advance(
    q: Floats,
    carried: Floats,
    matrices: Floats,
    which: Integers,
    log_weights: Floats,
    gains: Floats,
    gap: Integers,
    features: Floats,
    euler: bool,
) -> tuple[Floats, Floats]:
    """Move `q` and `carried` through some steps in place. Return each step's law and log-likelihood.

    Args:
        q: (K,) the filter.
        carried: (K * K + F * K + more, K). Entry [s, j] is E[statistic s; X = j | data so far]. First come the
            jumps from a to b, with the time in a in place of a to a; then feature f summed over the steps
            weighted to state k. Any further rows are only carried along.
        gains: (D, K, K, K * K), the jumps and times within a step of length `gap[n]`, given its two ends.
        features: (steps, F, K).
        euler: use the source terms as printed after eq. 41. Then `gains` is not conditional, and a feature is
            weighted by the state at the start of its step.
    """
    states = len(q)
    laws, increments = np.empty((len(which), states)), np.empty(len(which))
    predicted = np.empty(states)
    psi = np.empty(states)
    moved = np.empty(states)
    for n in range(len(which)):
        matrix, top, mass = matrices[which[n]], -np.inf, 0.0
        for j in range(states):
            predicted[j] = 0.0
            for i in range(states):
                predicted[j] += q[i] * matrix[i, j]
            top = max(top, np.log(predicted[j]) + log_weights[n, j])
        for j in range(states):
            psi[j] = np.exp(log_weights[n, j] - top) if predicted[j] > 1e-300 else 0.0
            mass += predicted[j] * psi[j]
        for s in range(len(carried)):
            feature, state = divmod(s - states * states, states)
            for j in range(states):
                total = 0.0
                for i in range(states):
                    total += carried[s, i] * matrix[i, j]
                    if feature < 0:
                        total += q[i] * gains[gap[n], i, j, s] * (1.0 if euler else matrix[i, j])
                if j == state and 0 <= feature < features.shape[1]:
                    total += features[n, feature, j] * (q[j] if euler else predicted[j])
                moved[j] = total * (psi[j] / mass)
            for j in range(states):
                carried[s, j] = moved[j]
        for j in range(states):
            q[j] = laws[n, j] = predicted[j] * psi[j] / mass
        increments[n] = top + np.log(mass)
    return laws, increments
