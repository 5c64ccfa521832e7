import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import demovar as dv


@given(s=st.floats(0.01, 2), sigma2_e=st.floats(0, 1), K=st.floats(2, 1e6), theta=st.sampled_from([0, 0.3, 1, 8]))
def test_expected_size_stands_still_at_K(s, sigma2_e, K, theta):
    model = dv.CountModel(s, sigma2_e, K=K, theta=theta)
    crowding = np.log(K) if theta == 0 else (K**theta - 1) / theta
    assert s + sigma2_e / 2 - model.alpha * crowding == approx(0, abs=1e-9)
    assert approx((K, 2 * K)) == (model.K, model.replace(K=2 * K).K)
    assert model.K_log <= model.K


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"K": 10, "alpha": 0.1}, "not both"),
        ({"alpha": -0.1}, "alpha must be at least 0"),
        ({"s": -0.5, "K": 10}, "grows when small"),
        ({"sigma2_e": float("nan")}, "finite number"),
        ({"autocorrelation": 1}, "below 1"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(dv.DataError, match=message):
        dv.CountModel(**{"s": 0.1, "sigma2_e": 0.1, **options})
