"""Programs written against a release, and results saved by it, keep working."""

import gzip
import json
from pathlib import Path

import pytest

import demovar as dv
from tests.promises.record import surface

HERE = Path(__file__).parent


@pytest.mark.parametrize("path", sorted(HERE.glob("*/names.json")), ids=lambda path: path.parent.name)
def test_no_name_argument_flag_or_saved_field_is_gone(path):
    now = surface()
    gone = {key: set(names) - set(now[key]) for key, names in json.loads(path.read_text()).items()}
    assert {key: names for key, names in gone.items() if names} == {}


@pytest.mark.parametrize("path", sorted(HERE.glob("*/*.json.gz")), ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_saved_results_open_and_project(path, tmp_path):
    (file := tmp_path / path.stem).write_bytes(gzip.decompress(path.read_bytes()))
    result, expected = dv.load(file), json.loads(path.with_name("results.json").read_text())[file.stem]
    if expected["keys"]:
        shown = result.to_dict()
        assert set(expected["keys"]) <= set(shown)
        assert {name: shown["params"][name] for name in expected["params"]} == pytest.approx(expected["params"])
    if file.stem != "pgls":
        assert 0 <= dv.extinction_risk(result, n0=10, horizon=5, draws=3, runs=50).probability() <= 1
