import numpy as np
import pytest
from pytest import approx

import demovar as dv
from demovar.estimate.stand_ins import life_history_sigma2_d


@pytest.mark.parametrize(
    ("traits", "expected"),
    [
        ({"adult_survival": 0.5}, 0.395),
        ({"generation_time": 10}, 0.18872),
        ({"adult_survival": 0.8, "maturity": 6}, 0.18872),
        ({}, 0.358),
    ],
)
def test_bird_rules_carry_the_published_spread(traits, expected):
    variance = dv.bird_sigma2_d(**traits)
    assert variance.sigma2_d == approx(expected, rel=1e-4)
    assert [variance.sample.mean(), variance.sample.std()] == approx([expected, expected * 0.182 / 0.358], rel=0.01)
    assert "stand-in" in repr(variance)


def test_life_history_is_on_the_log_scale_and_follows_what_was_counted():
    traits = {"adult_survival": 0.5, "fecundity": 5, "maturity": 2}
    assert life_history_sigma2_d(**traits).sigma2_d == approx(1.031322668523854)
    assert life_history_sigma2_d(**traits, growth_rate=0.9).sigma2_d == approx(
        dv.life_history(**traits, growth_rate=0.9).sigma2_d / 0.81
    )
    adults = 0.2 / (1 + np.sqrt(0.1) + 0.2)
    assert life_history_sigma2_d(**traits, counted="adults").sigma2_d == approx(1.031322668523854 * adults)


def test_a_count_fit_repeats_that_it_is_a_stand_in(tmp_path):
    with pytest.warns(dv.DemovarWarning, match="stand-in"):
        fit = dv.fit_counts(dv.datasets.path("simulated_counts"), model="gompertz", sigma2_d=dv.bird_sigma2_d())
    dv.save(fit, tmp_path / "fit.json")
    assert "stand-in" in dv.load(tmp_path / "fit.json").demographic_variance.source


@pytest.mark.parametrize(
    ("traits", "message"),
    [
        ({"adult_survival": 0.02}, "below any"),
        ({"generation_time": 80}, "below any"),
        ({"adult_survival": 60}, "below 1"),
        ({"adult_survival": 0.5, "generation_time": 3}, "not both"),
        ({"maturity": 2}, "together with"),
    ],
)
def test_traits_outside_the_rules_are_refused(traits, message):
    with pytest.raises(dv.DataError, match=message):
        dv.bird_sigma2_d(**traits)
