"""Every ``dense`` block of the reference values, on real birds and primates."""

import numpy as np
import pandas as pd
import pytest

import demovar as dv

NAMES = [
    "shorebird",
    "shorebird_unit_branches",
    "british_birds",
    "primates",
    "british_birds_red_list",
    "primates_group_living",
]
VARIANTS = {
    "brownian": {"model": "brownian"},
    "lambda_fixed_half": {"pagel_lambda": 0.5},
    "lambda_ml": {},
    "lambda_reml": {"method": "reml"},
    "lambda_ml_extended": {"lambda_above_one": True},
    "ou_fixed_root": {"model": "ou"},
}


@pytest.fixture
def study(shared, reference):
    def load(name):
        entry, folder = reference("comparative")["datasets"][name], shared / "data" / "comparative"
        data = pd.read_csv(folder / entry["table"])
        for column, value in entry.get("keep_only_rows_where", {}).items():
            data = data[data[column] == value]
        lengths = "equal" if entry["branch_lengths"] == "all_one" else "given"
        return entry, {"data": data, "tree": folder / entry["tree"], "branch_lengths": lengths}

    return load


def check_lambda(fit, dense):
    assert fit.loglik == pytest.approx(dense["loglik"], abs=1e-7)
    assert fit.n_species == dense["n"]
    if "lambda" in dense:
        assert fit.pagel_lambda == pytest.approx(dense["lambda"], abs=1e-6)
    if "lambda_ci95" in dense:
        lower, upper = dense["lambda_ci95"]
        assert fit.profile_interval() == pytest.approx((lower or 0, upper or dense.get("lambda_max", 1)), abs=1e-6)


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("name", NAMES)
def test_regressions(study, name, variant):
    entry, arguments = study(name)
    for case in entry["regressions"]:
        fit, dense = dv.fit_pgls(case["formula"], **arguments, **VARIANTS[variant]), case[variant]["dense"]
        check_lambda(fit, dense)
        assert list(fit.params.index) == case["terms"]
        np.testing.assert_allclose(fit.params, dense["coef"], atol=1e-6)
        np.testing.assert_allclose(fit.bse, dense["se"], rtol=1e-5)
        np.testing.assert_allclose(fit.pvalues, dense["p_value"], rtol=1e-3)
        assert fit.r_squared == pytest.approx(dense["r_squared"], abs=1e-6)
        assert fit.sigma2 == pytest.approx(dense["sigma2_unbiased" if "reml" in variant else "sigma2_ml"], rel=1e-5)
        if "alpha" in dense and not dense["at_bound"]:
            assert fit.alpha == pytest.approx(dense["alpha"], rel=1e-5)
        if "lambda_max" in dense:
            assert fit.profile.limit == pytest.approx(dense["lambda_max"], abs=1e-10)
        if "loglik_lambda_0" in dense:
            assert list(fit.profile.scan[[0.0, 1.0]]) == pytest.approx([dense[f"loglik_lambda_{i}"] for i in (0, 1)])


def test_lambda_tests_match_caper_and_aic_matches_phylolm(study):
    entry, arguments = study("shorebird")
    case = entry["regressions"][1]
    fit, caper = dv.fit_pgls(case["formula"], **arguments), case["lambda_ml"]["caper"]
    assert fit.lambda_tests == pytest.approx({0: caper["p_lambda_0"], 1: caper["p_lambda_1"]}, rel=1e-2)
    assert (fit.aic, fit.n_parameters) == (pytest.approx(case["lambda_ml"]["phylolm"]["aic"]), 6)


def test_the_higher_of_two_peaks_is_taken_and_the_other_named(study):
    fit = dv.fit_pgls("population.density ~ gestation", **study("primates_group_living")[1])
    assert fit.pagel_lambda == 0
    assert any("another peak" in note and "0.307" in note for note in fit.notes)


@pytest.mark.parametrize("name", NAMES[:4])
def test_signal(study, name):
    entry, arguments = study(name)
    for case in entry["signal"]:
        fit = dv.phylogenetic_signal(case["trait"], **arguments, permutations=0)
        check_lambda(fit, case["dense"])
        assert fit.blomberg_k == pytest.approx(case["dense"]["K"], rel=1e-9)
        assert fit.means.iloc[0] == pytest.approx(case["dense"]["mean"], abs=1e-6)
        extended = dv.phylogenetic_signal(case["trait"], **arguments, permutations=0, lambda_above_one=True)
        check_lambda(extended, case["dense_extended"])


@pytest.mark.parametrize("variant", ["brownian", "lambda_ml", "lambda_ml_extended"])
@pytest.mark.parametrize("name", NAMES[:4])
def test_correlations(study, name, variant):
    entry, arguments = study(name)
    for case in entry["multivariate"]:
        fit, dense = dv.fit_correlation(case["traits"], **arguments, **VARIANTS[variant]), case[variant]["dense"]
        check_lambda(fit, dense)
        np.testing.assert_allclose(fit.correlation, dense["corr"], atol=1e-6)
        np.testing.assert_allclose(fit.covariance, dense["cov_ml"], rtol=1e-4)
        np.testing.assert_allclose(fit.means, dense["means"], atol=1e-6)
