"""Record what a release promises. Run once for each release: python -m tests.promises.record

It writes the public names and a saved result of each main kind into a folder named after the
version. Those files are never edited: every later version is tested against them.
"""

import dataclasses
import gzip
import importlib
import inspect
import json
import pkgutil
import warnings
from pathlib import Path

import typer.main

import demovar as dv
from demovar._base.record import Record
from demovar.assess.assessment import assess_fit
from demovar.cli.app import app


def surface():
    """The arguments of every public name, the flags of every command, and the fields of every saved class."""
    for module in pkgutil.walk_packages(dv.__path__, "demovar."):
        if module.name != "demovar.__main__":
            importlib.import_module(module.name)
    public = {name: getattr(dv, name) for name in dv.__all__}
    found = {
        f"dv.{name}": list(inspect.signature(value).parameters)
        for name, value in public.items()
        if callable(value) and name not in ("DataError", "DemovarWarning")
    }
    for name, command in typer.main.get_command(app).commands.items():
        found[f"demovar {name}"] = [flag for p in command.params for flag in p.opts if flag.startswith("--")]
    for name, kind in Record._kinds.items():
        if dataclasses.is_dataclass(kind):
            found[f"saved {name}"] = [field.name for field in dataclasses.fields(kind) if field.init]
    return found


def results():
    """Small results from the bundled data."""
    load, path = dv.datasets.load, dv.datasets.path
    females = dv.fit_individuals(load("simulated_females").query("year < 2014"))
    counts = dv.fit_counts(path("simulated_counts"), sigma2_d=females, covariates="rainfall")
    return {
        "assessment": assess_fit(counts, draws=5, generation_time=3),
        "noisy_counts": dv.fit_counts(path("simulated_counts"), model="gompertz", observation_error=True),
        "by_age": dv.fit_individuals(path("simulated_ages"), by_age=True, max_age=3),
        "transitions": dv.fit_matrix(path("simulated_transitions")),
        "ipm": dv.fit_ipm(path("simulated_monocarp")),
        "pgls": dv.fit_pgls("log(ALE) ~ log(mass)", path("procella"), path("procella").with_suffix(".nwk")),
        "stage_model": dv.stage_model("perennial", autocorrelation=0.5),
        "generation_model": dv.GenerationModel(r=2, K=8),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", dv.DemovarWarning)
    saved, folder = results(), Path(__file__).parent / dv.__version__
    folder.mkdir()
    lines = (f"{json.dumps(key)}: {json.dumps(names)}" for key, names in sorted(surface().items()))
    (folder / "names.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    expected = {}
    for name, result in saved.items():
        dv.save(result, file := folder / f"{name}.json")
        file.with_suffix(".json.gz").write_bytes(gzip.compress(file.read_bytes(), mtime=0))
        file.unlink()
        shown = result.to_dict() if hasattr(result, "to_dict") else {}
        expected[name] = {"keys": list(shown), "params": shown.get("params")}
    (folder / "results.json").write_text(json.dumps(expected, indent=1) + "\n")
