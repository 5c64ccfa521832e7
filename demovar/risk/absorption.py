"""Times to absorption in a Markov chain, accurate however long they are."""

import numpy as np

from demovar._base.arrays import Array
from demovar._base.compiled import jit


@jit
def accumulated(moves: Array, exits: Array, costs: Array) -> Array:
    """Solve (I − Q) t = costs, where Q is ``moves`` and ``exits`` is each state's chance of absorption.

    A plain solve loses all its digits once t nears 1e16. Here states are eliminated without any
    subtraction, each pivot being the sum of the ways out (Grassmann, Taksar & Heyman 1985). The
    diagonal of ``moves`` is ignored. A state that cannot be absorbed gets infinity.
    """
    q, exits, t = moves.copy(), exits.copy(), costs.copy()
    n = len(exits)
    leaving = np.empty(n)
    for k in range(n - 1, -1, -1):
        first = 0
        while first < k and q[k, first] == 0:
            first += 1
        source = q[k, first:k]
        leaving[k] = exits[k] + source.sum()
        for i in range(k):
            if q[i, k] > 0:
                share = q[i, k] / leaving[k]
                t[i] += share * t[k]
                if np.isfinite(share):
                    exits[i] += share * exits[k]
                    target = q[i, first:k]
                    for j in range(k - first):
                        target[j] += share * source[j]
    for k in range(n):
        for j in range(k):
            if q[k, j] > 0:
                t[k] += q[k, j] * t[j]
        t[k] /= leaving[k]
    return t
