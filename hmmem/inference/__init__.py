"""Compiled recursions over plain arrays. Nothing here knows of signals, events or engines.

Several series lie end to end: series s holds rows `starts[s]` to `starts[s + 1] - 1`. Row n is the step
that ends at time n, and the first row of a series is a step of no length.
"""

import numpy as np

# Freeing one large block makes glibc keep blocks of that size, where it would otherwise hand each iteration's work
# arrays back to the system and fault them in again. The block is never touched.
np.empty(31 << 20, dtype=np.uint8)
