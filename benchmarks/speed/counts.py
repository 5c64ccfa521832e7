"""Count-model risk against plain simulation, and the whole command against importing its libraries."""

import os
import subprocess
import sys
import tempfile

import numpy as np

import demovar as dv
from benchmarks.harness import reference_folder
from benchmarks.speed import Comparison, seconds
from demovar.risk.extinction import prepare

DRAWS, YEARS, PATHS = 2000, 100, 10_000


def numpy_risk(models, n0):
    """10,000 paths a model, a year at a time, dropping those that have died out."""
    rng, risk = np.random.default_rng(1), np.empty((len(models), YEARS))
    for i, m in enumerate(models):
        x = np.full(PATHS, np.log(n0))
        for year in range(YEARS):
            noise = m.sigma2_d * np.exp(-x)
            mean = x + m.s - noise / 2 - m.alpha * np.expm1(m.theta * x) / m.theta
            x = mean + np.sqrt(m.sigma2_e + noise) * rng.standard_normal(len(x))
            x = x[x >= 0]
            risk[i, year] = 1 - len(x) / PATHS
    return risk


def peak_megabytes(command):
    """The command's own peak memory. A small parent starts it, since a child inherits its parent's peak."""
    code = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], capture_output=True, check=True); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    return int(subprocess.run([sys.executable, "-c", code, *command], capture_output=True, check=True).stdout) / 1024


def run():
    path, name = reference_folder() / "data/counts/songsparrow.csv", "the song sparrows"
    if not path.exists():
        path, name = dv.datasets.path("simulated_counts"), "simulated counts"
    plan = prepare(dv.fit_counts(path, model="theta-logistic", sigma2_d=0.66), draws=DRAWS, horizon=YEARS)
    ours = seconds(lambda: plan.projector.curves(plan.draws, plan.starts, plan.request))
    theirs = seconds(lambda: numpy_risk(plan.draws, plan.n0), 1, warm=False)
    yield Comparison("Count-model risk, 2,000 draws × 100 years", "NumPy, 10,000 paths a draw", ours, theirs, 100)

    def process(command, **environment):
        return lambda: subprocess.run(command, check=True, capture_output=True, env=os.environ | environment)

    baseline = seconds(process([sys.executable, "-c", "import pandas, scipy.stats"]))
    for options in (["--sigma2-d", "0.66", "--model", "theta-logistic"], []):
        command = [sys.executable, "-m", "demovar", "assess", str(path), *options]
        ours = seconds(process(command))
        with tempfile.TemporaryDirectory() as empty:
            first = seconds(process(command, NUMBA_CACHE_DIR=empty), 1, warm=False)
        work = f"`demovar assess` on {name}, {'theta-logistic' if options else 'no options'}"
        remark = f"{peak_megabytes(command):.0f} MB; the first run, which compiles, takes {first:.0f} s"
        yield Comparison(work, "`import pandas, scipy.stats`", ours, baseline, 1 / 3, remark)
