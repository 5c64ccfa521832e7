"""Linear algebra with a tree's covariance V, in time and memory linear in its tips.

One pass from the tips to the root turns n rows into n uncorrelated contrasts of unit variance
(Felsenstein 1985), whose cross-products are ZᵀV⁻¹Z. The variances met on the way are the pivots of
V: their product is |V|, and V is positive definite exactly when all are positive. That holds for
negative branches too, which is how λ can pass 1.
"""

import math

import numpy as np

from demovar._base.arrays import Array
from demovar._base.compiled import jit


@jit
def whiten(parent: Array, length: Array, tips: Array, z: Array, out: Array, steps: Array) -> float:
    """Fill ``out`` with the contrasts of ``z`` and return ln|V|; NaN if V is not positive definite.

    ``steps`` receives, for each node, the standard deviation of the contrast made when it joins
    its parent (0 if it is the first to join) and its weight in their mean.
    """
    nodes, k = len(parent), z.shape[1]
    mean, variance, started = np.empty((nodes, k)), np.zeros(nodes), np.zeros(nodes, np.bool_)
    for i in range(len(tips)):
        for j in range(k):
            mean[tips[i], j] = z[i, j]
    logdet, row = 0.0, 0
    for node in range(nodes - 1, 0, -1):
        above, own = parent[node], variance[node] + length[node]
        if not started[above]:
            started[above], variance[above] = True, own
            steps[node, 0], steps[node, 1] = 0.0, 1.0
            for j in range(k):
                mean[above, j] = mean[node, j]
            continue
        pivot = variance[above] + own
        if not pivot > 0:
            return math.nan
        sd, share, rest = math.sqrt(pivot), variance[above] / pivot, own / pivot
        for j in range(k):
            out[row, j] = (mean[node, j] - mean[above, j]) / sd
            mean[above, j] = share * mean[node, j] + rest * mean[above, j]
        steps[node, 0], steps[node, 1] = sd, share
        variance[above] = own * share
        logdet += math.log(pivot)
        row += 1
    if not variance[0] > 0:
        return math.nan
    steps[0, 0] = math.sqrt(variance[0])
    for j in range(k):
        out[row, j] = mean[0, j] / steps[0, 0]
    return logdet + math.log(variance[0])


@jit
def unwind(parent: Array, contrasts: Array, steps: Array, solved: Array, diagonal: Array) -> None:
    """Run ``whiten`` backwards: at the tips, zeroed ``solved`` becomes V⁻¹Z and ``diagonal`` that of V⁻¹."""
    row, k = len(contrasts) - 1, contrasts.shape[1]
    diagonal[0] = 1 / steps[0, 0] ** 2
    for j in range(k):
        solved[0, j] = contrasts[row, j] / steps[0, 0]
    for node in range(1, len(parent)):
        above, sd, share = parent[node], steps[node, 0], steps[node, 1]
        inverse = 1 / sd if sd > 0 else 0.0
        if sd > 0:
            row -= 1
        diagonal[node] = share**2 * diagonal[above] + inverse**2
        diagonal[above] = (1 - share) ** 2 * diagonal[above] + inverse**2
        for j in range(k):
            solved[node, j] = share * solved[above, j] + inverse * contrasts[row, j]
            solved[above, j] = (1 - share) * solved[above, j] - inverse * contrasts[row, j]


@jit
def pivots(parent: Array, length: Array, extra: Array, tips: Array, z: Array, scales: Array) -> Array:
    """For the branches ``scale * length + extra`` at each scale: the log pivots of ZᵀV⁻¹Z, then ln|V|."""
    n, k = z.shape
    result, branches = np.empty((len(scales), k + 1)), np.empty(len(length))
    out, steps, gram = np.empty((n, k)), np.empty((len(parent), 2)), np.empty((k, k))
    for s in range(len(scales)):
        for node in range(len(length)):
            branches[node] = scales[s] * length[node] + extra[node]
        result[s, k] = whiten(parent, branches, tips, z, out, steps)
        for a in range(k):
            for b in range(a + 1):
                total = 0.0
                for i in range(n):
                    total += out[i, a] * out[i, b]
                for c in range(b):
                    total -= gram[a, c] * gram[b, c] / gram[c, c]
                gram[a, b] = total
            result[s, a] = math.log(gram[a, a]) if gram[a, a] > 0 else math.nan
    return result
