import numpy as np
import pandas as pd
import pytest

from benchmarks.phylogenies import evolve, random_tree


@pytest.fixture(scope="session")
def simulate():
    """simulate(n, seed) is a table with y = 1 + x/2 + residual, and its tree."""

    def make(n=25, seed=0, *, ragged=False):
        rng = np.random.default_rng(seed)
        tree = random_tree(n, rng, ragged=ragged)
        x = evolve(tree, rng)
        y = 1 + x / 2 + evolve(tree, rng, pagel_lambda=0.7) / 2
        return pd.DataFrame({"species": tree.names, "x": x, "y": y, "se": rng.uniform(0, 0.3, n)}), tree

    return make
