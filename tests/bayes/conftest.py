from functools import partial

import numpy as np
import pytest

import demovar as dv


@pytest.fixture(scope="session")
def sample():
    """A short run: enough for moments to a few hundredths of an SD."""
    return partial(dv.posterior, chains=2, tune=300, samples=1000, progress=False)


@pytest.fixture(scope="session")
def brief():
    """A run that is only good for checking what is done with it."""
    return partial(dv.posterior, chains=2, tune=150, samples=150, target_accept=0.9, progress=False)


@pytest.fixture(scope="session")
def agree():
    """Check samples against values on a grid with weights: the means to 0.15 SD, and the SDs to 12%.

    With about 700 effective samples, those are four standard errors.
    """

    def check(samples, values, weights):
        values, weights = np.broadcast_arrays(values, weights)
        mean = np.average(values, weights=weights)
        sd = np.sqrt(np.average((values - mean) ** 2, weights=weights))
        assert np.mean(samples) == pytest.approx(mean, abs=0.15 * sd)
        assert np.std(samples) == pytest.approx(sd, rel=0.12)

    return check
