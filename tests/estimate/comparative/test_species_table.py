import numpy as np
import pandas as pd
import pytest

import demovar as dv

NAMES = [("Parus major", "Oxford"), ("parus_major", "Gotland"), ("Anas crecca", "Oxford")]


@pytest.fixture(scope="module")
def populations():
    rng = np.random.default_rng(0)
    records = [
        pd.DataFrame(
            {"year": np.arange(80) % 4 + 2000, "survival": rng.integers(2, size=80), "recruits": rng.poisson(k, 80)}
        )
        for k in (0.3, 0.6, 1)
    ]
    counts = [pd.DataFrame({"year": range(1990, 2010), "count": rng.integers(40, 120, 20)}) for _ in NAMES]
    return records, counts


def long(tables):
    return pd.concat([t.assign(species=s, population=p) for t, (s, p) in zip(tables, NAMES, strict=False)])


def test_it_averages_each_populations_own_fits(populations):
    records, counts = populations
    table = dv.species_table(long(records), long(counts), model="gompertz").set_index("species")
    apart = dv.species_table(long(records), long(counts), model="gompertz", by_population=True)
    females = [dv.fit_individuals(table) for table in records[:2]]
    series = [dv.fit_counts(c, model="gompertz", sigma2_d=f.sigma2_d) for c, f in zip(counts, females, strict=False)]
    tit = table.loc["Parus major"]
    assert list(table["n_populations"]) == [1, 2]
    assert tit["sigma2_d"] == pytest.approx(np.mean([fit.sigma2_d for fit in females]))
    assert tit["sigma2_e"] == pytest.approx(np.mean([fit.params["sigma2_e"] for fit in series]))
    assert tit[["sigma2_d_fecundity", "sigma2_d_survival", "sigma2_d_covariance"]].sum() == pytest.approx(
        tit["sigma2_d"]
    )
    assert tit["sigma2_d_se"] == pytest.approx(np.hypot(*apart["sigma2_d_se"][1:]) / 2)
    assert tit["log_sigma2_d_se"] == pytest.approx(tit["sigma2_d_se"] / tit["sigma2_d"])
    assert list(apart["population"]) == ["Oxford", "Gotland", "Oxford"]


def test_what_fails_is_borrowed_or_is_unmatched_is_named(populations):
    records, counts = populations
    traits = pd.DataFrame({"Species": ["PARUS MAJOR", "Anas creca"], "clutch": [9, 8]})
    with pytest.warns(dv.DemovarWarning):
        table = dv.species_table(long([records[0], records[1][:1]]), long(counts), traits=traits, model="gompertz")
    notes = " ".join(table.attrs["notes"])
    assert "No σd² for Parus major / Gotland" in notes
    assert "their species' mean σd²: Parus major / Gotland" in notes
    assert "Anas crecca / Oxford: σd² was left at 0" in notes
    assert "Anas crecca (did you mean Anas creca?)" in notes
    assert table.set_index("species")["clutch"].dropna().to_dict() == {"Parus major": 9, "Anas creca": 8}


def test_counts_in_a_column_named_population(populations):
    counts = populations[1][0].assign(species="Parus major")
    tables = [
        dv.species_table(counts=c, model="gompertz") for c in (counts, counts.rename(columns={"count": "population"}))
    ]
    pd.testing.assert_frame_equal(*tables)


def test_refusals(populations):
    with pytest.raises(dv.DataError, match="records, counts or both"):
        dv.species_table()
    with pytest.raises(dv.DataError, match="no species column"):
        dv.species_table(populations[0][0])
    with pytest.raises(dv.DataError, match=r"No population gives σd².*one of female, both"):
        dv.species_table(long(populations[0]), recruits="sons")
