import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import demovar as dv

VALUES = [[0, 1.5], [0.25, 0.8]]
NAMED, NUMBERED = ["young", "old one"], ["1", "2"]


def read(folder, content, **options):
    (folder / "m.csv").write_text(content, encoding="utf-8")
    return dv.read_matrix(folder / "m.csv", **options)


@pytest.mark.parametrize(
    ("content", "stages"),
    [
        ("0,1.5\n0.25,0.8", NUMBERED),
        ("  0    1.5\n0.25 0.8\n", NUMBERED),
        ("0;1,5\n0,25;0,8", NUMBERED),
        ("young,old one\n0,1.5\n0.25,0.8", NAMED),
        ("young,0,1.5\nold one,0.25,0.8", NAMED),
        (",young,old one\nyoung,0,1.5\nold one,0.25,0.8", NAMED),
        ("stage\tyoung\told one\nyoung\t0\t1.5\nold one\t0.25\t0.8", NAMED),
        ('"young" "old.one"\n"young" 0 1.5\n"old one" 0.25 0.8', NAMED),
        ('"","V1","V2"\n"1",0,1.5\n"2",0.25,0.8', NUMBERED),
        ('"","young","old one"\n"1",0,1.5\n"2",0.25,0.8', NAMED),
        ("0,1\n0,1.5\n0.25,0.8", NUMBERED),
        ("1,2+\n0,1.5\n0.25,0.8", ["1", "2+"]),
        ("age,1,2\n1,0,1.5\n2,0.25,0.8", NUMBERED),
        (",5,10\n5,0,1.5\n10,0.25,0.8", ["5", "10"]),
        ("age,1,2+\n1,0,1.5\n2+,0.25,0.8", ["1", "2+"]),
        (",young,old one\nold one,0.25,0.8\nyoung,0,1.5", NAMED),
        ("Table 2,,,\n,,,\n,,young,old one\n,young,0,1.5\n,old one,0.25,0.8\nSource: our plots,,,", NAMED),
    ],
)
def test_layouts(tmp_path, content, stages):
    matrix = read(tmp_path, content)
    assert matrix.to_numpy().tolist() == VALUES
    assert list(matrix.columns) == list(matrix.index) == stages


@pytest.mark.parametrize("suffix", ["xlsx", "ods"])
@pytest.mark.parametrize("labelled", [True, False])
def test_workbooks(tmp_path, suffix, labelled):
    pd.DataFrame(VALUES, NAMED, NAMED).to_excel(tmp_path / f"m.{suffix}", header=labelled, index=labelled)
    matrix = dv.read_matrix(tmp_path / f"m.{suffix}")
    assert (matrix.to_numpy().tolist(), list(matrix)) == (VALUES, NAMED if labelled else NUMBERED)


def test_r_data_frame(tmp_path):
    import rdata

    rdata.write_rds(tmp_path / "m.rds", pd.DataFrame(VALUES, columns=NAMED))
    matrix = dv.read_matrix(tmp_path / "m.rds")
    assert (matrix.to_numpy().tolist(), list(matrix)) == (VALUES, NAMED)


@given(st.integers(1, 4), st.booleans(), st.booleans(), st.data())
def test_entries_are_never_taken_for_labels(tmp_path_factory, size, header, index, data):
    entries = data.draw(st.lists(st.sampled_from([0, 1, 2, 3, 0.5]), min_size=size**2, max_size=size**2))
    values, names = np.reshape(entries, (size, size)), list("abcd"[:size])
    content = pd.DataFrame(values, names, names).to_csv(header=header, index=index, float_format="%g")
    assert read(tmp_path_factory.mktemp("m"), content).to_numpy().tolist() == values.tolist()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0,1.5,2\n0.25,0.8,0", "not square: it has 2 rows and 3 columns"),
        ("0,1,2\n1,0,0", "not square"),
        ("a,b\n0,1\n0.5,0\n0.5,1", "not square"),
        ("a,b\n0,1.5\n-0.25,0.8", "row 3, column 'a': '-0.25' is negative"),
        ("a,b\n0,\n0.25,0.8", "row 2, column 'b': the entry is missing"),
        ("a,b\n0,1.5\n0.25,high", "row 3, column 'b'.*not a number"),
        ("a,b\n0,high\n0.25,0.8", "row 2, column 'b'.*not a number"),
        ("a,a\n0,1.5\n0.25,0.8", "name of its own"),
        (",a,b\nb,0,1.5\nc,0.25,0.8", "name different stages"),
        ("just some words", "no matrix of numbers"),
    ],
)
def test_refusals(tmp_path, content, message):
    with pytest.raises(dv.DataError, match=message):
        read(tmp_path, content)
