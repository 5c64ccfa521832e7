import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline

import demovar as dv
from demovar.estimate.formula import Formula

RNG = np.random.default_rng(1)
DATA = pd.DataFrame(
    {
        "y": RNG.uniform(1, 2, 30),
        "x": RNG.normal(size=30),
        "body.mass": RNG.uniform(1, 9, 30),
        "wing (mm)": RNG.uniform(1, 9, 30),
        "f": np.tile(["b", "a", "C"], 10),
        "g": np.repeat([10, 2], 15),
        "flies": np.tile([True, False], 15),
    }
)


def matrix(text, data=DATA):
    return Formula(text).design(data).matrix(data)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("log(y) ~ log(body.mass)*f", "(Intercept)|log(body.mass)|fb|fC|log(body.mass):fb|log(body.mass):fC"),
        ("y ~ x + f - 1", "x|fa|fb|fC"),
        ("~ 0 + x", "x"),
        ("x:f", "(Intercept)|x:fa|x:fb|x:fC"),
        ("y ~ x:g + I(x ** 2) + `wing (mm)`", "(Intercept)|I(x^2)|`wing (mm)`|x:g"),
        ("y ~ (x + g + flies)^2 - g:x", "(Intercept)|x|g|flies|x:flies|g:flies"),
        ("y ~ factor(g) + relevel(f, 'b')", '(Intercept)|factor(g)10|relevel(f, "b")a|relevel(f, "b")C'),
        ("y ~ poly(x,2)", "(Intercept)|poly(x, 2)1|poly(x, 2)2"),
    ],
)
def test_columns_are_named_and_ordered_as_in_r(text, names):
    assert Formula(text).design(DATA).names == names.split("|")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("I(-x^2/2 + 1)", 1 - DATA.x**2 / 2),
        ("I(2^-x^2)", 2 ** -(DATA.x**2)),
        ("I(y - x - 1)", DATA.y - DATA.x - 1),
        ("log(y, base = 10)", np.log10(DATA.y)),
        ("logit(y/3)", np.log(DATA.y / (3 - DATA.y))),
        (
            "ifelse(f == 'a' | x > 1, pmin(x, 0), 1e1)",
            np.where((DATA.f == "a") | (DATA.x > 1), DATA.x.clip(upper=0), 10),
        ),
        ("scale(x)", (DATA.x - DATA.x.mean()) / DATA.x.std()),
        ("BODY_MASS", DATA["body.mass"]),
    ],
)
def test_arithmetic(text, expected):
    np.testing.assert_allclose(matrix(text)[:, 1], expected)


def test_bases_match_independent_ones():
    x = DATA["x"].to_numpy()
    np.testing.assert_allclose(matrix("bs(x, df = 6)"), patsy.dmatrix("bs(x, df=6)", {"x": x}), atol=1e-12)
    q, r = np.linalg.qr(np.vander(x, 4, increasing=True))
    np.testing.assert_allclose(matrix("poly(x, 3)")[:, 1:], (q * np.sign(np.diag(r)))[:, 1:], atol=1e-12)
    design, knots = Formula("ns(x, 3)").design(DATA), np.quantile(x, [0, 1 / 3, 2 / 3, 1])
    natural = CubicSpline(knots, [1, -2, 0.5, 3], bc_type="natural")
    coef = np.linalg.lstsq(design.matrix(DATA), natural(x))[0]
    np.testing.assert_allclose(design.matrix(DATA) @ coef, natural(x), atol=1e-10)
    assert design.matrix({"x": knots[-1] + 5}) @ coef == pytest.approx(3 + 5 * natural(knots[-1], 1))


def test_a_saved_design_gives_the_same_columns_for_new_data(tmp_path):
    design = Formula("y ~ ns(x, 3) * f + poly(body.mass, 2) + scale(y) + factor(g) + flies").design(DATA)
    dv.save(design, tmp_path / "design.json")
    loaded, whole = dv.load(tmp_path / "design.json"), design.matrix(DATA)
    np.testing.assert_allclose(loaded.matrix(DATA[4:6]), whole[4:6])
    np.testing.assert_allclose(loaded.matrix(DATA.iloc[4].to_dict()), whole[4:5])
    with pytest.raises(dv.DataError, match="'z', but the fit knows only a, b, C"):
        loaded.matrix(DATA.assign(f="z"))


def test_missing_rows_are_nan_and_teach_nothing():
    data = DATA.assign(x=DATA.x.where(DATA.f != "C"))
    design = Formula("y ~ x + f").design(data)
    assert design.levels == {"f": ["a", "b"]}
    np.testing.assert_array_equal(np.isnan(design.matrix(data)).all(axis=1), DATA.f == "C")


def test_a_categoricals_order_sets_the_baseline():
    data = DATA.assign(f=pd.Categorical(DATA.f, ["C", "unused", "b", "a"]))
    assert Formula("f").design(data).names[1:] == ["fb", "fa"]


def test_a_slip_in_a_column_of_numbers_does_not_make_it_a_factor():
    with pytest.raises(dv.DataError, match=r"row 30, column 'x': '1\.2o' is not a number"):
        matrix("x", DATA.assign(x=[*DATA.x[:-1], "1.2o"]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y ~ print(x)", "cannot call print"),
        ("y ~ np.log(x)", "Did you mean 'log'"),
        ("y ~ x[0]", r"'\[' has no meaning"),
        ("y ~ x^2", r"write I\(x\^2\)"),
        ("y ~ x/g", "ratio"),
        ("y ~ x + (1 | g)", "Random effects"),
        ("y ~ .", "Name each predictor"),
        ("y ~ log(x", "is missing"),
        ("y ~ body mass", "backticks"),
        ("y ~ log(x)", r"row \d+, column 'x'.*no finite value of log\(x\)"),
        ("y ~ log(f)", "holds categories"),
        ("y ~ bodymas", "Did you mean 'body.mass'"),
        ("y ~ poly(g, 2)", "distinct values"),
        ("y ~ ns(x, 1000000)", "at most 50"),
        ("y ~ I(x * 9^9^9)", "no finite value"),
        ("y ~ " + "(" * 500 + "x" + ")" * 500, "nested"),
        ("y ~ " + "*".join("abcdefghijklmnop"), "more than 200 terms"),
        ("y ~ " + "x + " * 1000, "longer than the limit"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(text, message):
    with pytest.raises(dv.DataError, match=message):
        matrix(text)


WORDS = st.sampled_from(["x", "f", "g", "1", "2", "'a'", "TRUE"])
CALLS = st.sampled_from(["", "I", "log", "factor", "poly", "ns", "bs", "scale", "relevel", "ifelse", "c", "pmin"])
EXPRESSIONS = st.recursive(
    WORDS,
    lambda inner: (
        st.tuples(inner, st.sampled_from(["+", "-", "*", ":", "^", "/", "==", "~"]), inner).map(" ".join)
        | st.tuples(CALLS, st.lists(inner, max_size=3)).map(lambda call: f"{call[0]}({','.join(call[1])})")
    ),
    max_leaves=6,
)


@given(st.lists(EXPRESSIONS, min_size=8, max_size=8))
def test_any_formula_gives_a_finite_matrix_or_a_data_error(texts):
    for text in texts:
        try:
            design = Formula(text).design(DATA)
        except dv.DataError:
            continue
        assert np.isfinite(design.matrix(DATA)).all()
        assert Formula(str(design.formula)).design(DATA).names == design.names
