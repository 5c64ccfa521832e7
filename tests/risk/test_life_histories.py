"""Jeppsson & Forslund's life histories, one at a time and swept."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from pytest import approx

import demovar as dv
from demovar.risk.life_history_sweep import PARTS

TRAITS = ["adult_survival", "fecundity", "maturity"]


@pytest.fixture(scope="module")
def grid():
    return dv.life_history_sweep(start="fractional")


def test_whole_grid(grid):
    assert (len(grid), grid.attrs["infeasible"]) == (18_337, 39 * 32 * 15 - 18_337)
    ordered = np.sort(grid[PARTS], axis=1)
    tied = np.isclose(ordered[:, -1], ordered[:, -2], rtol=1e-9, atol=0)
    assert tied.sum() == 12
    assert grid.loc[~tied, PARTS].idxmax(axis=1).value_counts()[PARTS].tolist() == [17_261, 25, 1039]


def test_reference_cases(grid, reference):
    for case in reference("papers")["life_histories"]["cases"]:
        traits = {name: case[name] for name in TRAITS}
        row = grid.set_index(TRAITS, drop=False).loc[tuple(traits.values())]
        assert row[list(case)].to_dict() == approx(case, rel=1e-9)
        model = dv.life_history(**traits)
        assert model.sigma2_d == approx(case["sigma2_d"], rel=1e-9)
        assert model.U[1, 0] == approx(case["juvenile_survival"], rel=1e-12)


@given(st.floats(0, 0.98), st.floats(0.1, 1000), st.integers(1, 20), st.floats(0.7, 1.3), st.integers(1, 60))
def test_sweep_agrees_with_the_general_life_cycle(adult, fecundity, maturity, growth, horizon):
    assume(adult < growth - 1e-3)
    traits = {"adult_survival": adult, "fecundity": fecundity, "maturity": maturity, "growth_rate": growth}
    try:
        model = dv.life_history(**traits)
    except dv.DataError:
        with pytest.raises(dv.DataError, match="infeasible"):
            dv.life_history_sweep(**traits)
        return
    row = dv.life_history_sweep(**traits, n0=7, horizon=horizon).iloc[0]
    assert model.growth_rate == approx(growth, rel=1e-9)
    assert row["sigma2_d"] == approx(model.sigma2_d, rel=1e-7)
    assert row["from_fertility"] == approx(model.components["fecundity"], rel=1e-7)
    assert row["risk"] == approx(dv.extinction_risk(model, n0=7, horizon=horizon).probability(), abs=1e-9)


def test_extreme_traits_give_probabilities():
    table = dv.life_history_sweep(
        adult_survival=[0, 0.999999, 1], fecundity=[1e-9, 1, 1e9], maturity=[1, 200], growth_rate=[0.05, 1, 20]
    )
    assert table["risk"].between(0, 1).all() and np.isfinite(table).all(axis=None)


@pytest.mark.parametrize(
    ("traits", "message"),
    [
        ({"adult_survival": 0.1, "fecundity": 0.5}, "infeasible"),
        ({"adult_survival": 0.95, "growth_rate": 0.9}, "infeasible"),
        ({"maturity": 1.5}, "whole number"),
        ({"fecundity": 0}, "above 0"),
    ],
)
@pytest.mark.parametrize("name", ["life_history", "life_history_sweep"])
def test_refusals(name, traits, message):
    with pytest.raises(dv.DataError, match=message):
        getattr(dv, name)(**{"adult_survival": 0.5, "fecundity": 5, "maturity": 2} | traits)


@pytest.mark.parametrize("fecundity", [range(1, 10**12), range(1, 10_000)])
def test_absurd_grids_are_refused(fecundity):
    with pytest.raises(dv.DataError, match="limit"):
        dv.life_history_sweep(fecundity=fecundity)


def test_map_has_a_panel_for_each_value(grid):
    figure = dv.plot_life_histories(grid, "risk", x="maturity", at=[0.1, 0.5])
    assert [ax.get_title() for ax in figure.axes[:2]] == ["Adult survival 0.1", "Adult survival 0.5"]
    with pytest.raises(dv.DataError, match="no life history with maturity 40"):
        dv.plot_life_histories(grid, at=40)
