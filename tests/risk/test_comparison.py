import numpy as np
import pytest
from pytest import approx
from scipy.stats import norm

import demovar as dv
from benchmarks.ipm_models import from_lines, monocarp, soay
from benchmarks.speed.ipm import numpy_risk
from data.ipm.generate import LIZARD


def test_the_diffusion_is_called_out_for_twenty_monocarps(tmp_path):
    with pytest.warns(dv.DemovarWarning, match="diffusion is unreliable here"):
        result = dv.compare_methods(monocarp(), n0=20, horizon=50, runs=4000)
    last = result.to_frame().loc[50]
    assert last["branching"] == approx(0.5361, abs=2e-4)
    assert last["simulation"] == approx(0.5361, abs=4 * last["simulation_se"])
    assert last["diffusion"] > 0.6
    assert last["large_population"] == approx(0, abs=1e-9)
    dv.save(result, tmp_path / "methods.json")
    assert dv.load(tmp_path / "methods.json").summary() == result.summary()


def test_the_large_population_formula_is_lande_and_orzacks():
    model = from_lines(LIZARD, {"survival": 0.5})
    result = dv.compare_methods(model, n0=100, threshold=10, horizon=40, runs=200)
    s, variance, d, t = model.stochastic_growth_rate(), model.sigma2_e_log, np.log(10), np.arange(1, 41)
    spread = np.sqrt(variance * t)
    formula = norm.cdf((-d - s * t) / spread) + np.exp(-2 * s * d / variance) * norm.cdf((-d + s * t) / spread)
    assert result.to_frame()["large_population"].to_numpy() == approx(formula, abs=1e-9)
    assert "branching" not in result.risks
    assert any("Left out branching" in note for note in result.notes)


def test_sheep_with_continuous_sizes_run_the_same_risk():
    plain = numpy_risk(soay(cells=200), 5, 20, 20_000, np.random.default_rng(1))
    last = dv.compare_methods(soay(), n0=5, horizon=20).to_frame().loc[20]
    assert (last["branching"], last["simulation"]) == approx((plain, plain), abs=0.015)


def test_count_models_are_refused():
    with pytest.raises(dv.DataError, match="IPM or a matrix model"):
        dv.compare_methods(dv.CountModel(s=0, sigma2_e=0.1), n0=10)
