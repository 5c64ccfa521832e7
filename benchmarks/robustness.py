"""Time and memory at ten times the usual sizes, and past the limits: ``python -m benchmarks.robustness``.

Each case runs in a process of its own under a cap on memory. Its set-up is not timed, but counts
towards its peak memory. The data are simulated. Linux only.
"""

import resource
import subprocess
import sys
import tempfile
import time
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

import demovar as dv
from benchmarks.harness import machine, print_table

CAP = 4 * 2**30


def records(folder, by_age):
    rng, n, path = np.random.default_rng(1), 1_000_000, folder / "records.csv"
    columns = {"id": np.arange(n) // 2, "year": 1980 + np.arange(n) % 40, "age": rng.integers(1, 6, n)}
    survival = np.where(np.arange(n) % 2, rng.integers(0, 2, n), 1)
    pd.DataFrame({**columns, "survival": survival, "recruits": rng.poisson(0.3, n)}).to_csv(path, index=False)
    return lambda: dv.fit_individuals(path, by_age=by_age).conf_int()


def count_risk(**options):
    fit = dv.fit_counts(dv.datasets.path("simulated_counts"), sigma2_d=0.75)
    return lambda: dv.extinction_risk(fit, **options)


def ipm(cells):
    path = dv.datasets.path("simulated_monocarp")
    return lambda: dv.extinction_risk(dv.fit_ipm(path, cells=cells), n0=20, draws=0)


def many_rows(folder):
    (folder / "rows.csv").write_text("year,count\n" + "1,1\n" * 6_000_000)
    return lambda: dv.fit_counts(folder / "rows.csv")


def expanding_workbook(folder):
    archive = zipfile.ZipFile(folder / "book.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1)
    with archive, archive.open("xl/worksheets/sheet1.xml", "w") as sheet:
        for _ in range(1000):
            sheet.write(b" " * 10**6)
    return lambda: dv.read_table(folder / "book.xlsx")


def far_cell(folder):
    import openpyxl

    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(folder / "far.xlsx")
    return lambda: dv.read_table(folder / "far.xlsx")


def ladder(folder, depth):
    (folder / "tree.nwk").write_text("(" * depth + "t:1" + "".join(f",t{i}:1):1" for i in range(depth)) + ";")
    return lambda: dv.read_tree(folder / "tree.nwk")


CASES = {
    "A million individual records, with intervals": lambda folder: records(folder, False),
    "The same by age": lambda folder: records(folder, True),
    "An IPM on 1,000 cells: fit and risk": lambda _: ipm(1000),
    "Count-model risk, 2,000 draws × 1,000 years": lambda _: count_risk(horizon=1000),
    "Count-model risk, 20,000 draws × 100 years": lambda _: count_risk(draws=20_000),
    "A ladder tree 50,000 deep": lambda folder: ladder(folder, 50_000),
    "Six million rows": many_rows,
    "A workbook that unpacks to 1 GB": expanding_workbook,
    "A workbook with one cell in the far corner": far_cell,
    "A ladder tree 500,000 deep": lambda folder: ladder(folder, 500_000),
    "An IPM on a million cells": lambda _: ipm(10**6),
    "A horizon of a billion years": lambda _: count_risk(horizon=10**9),
    "A billion draws": lambda _: count_risk(draws=10**9),
}


def measure(name):
    resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP))
    warnings.simplefilter("ignore", dv.DemovarWarning)
    with tempfile.TemporaryDirectory() as folder:
        work, start, outcome = CASES[name](Path(folder)), time.perf_counter(), "done"
        try:
            work()
        except dv.DataError as error:
            outcome = f"refused: {error}"
        elapsed = time.perf_counter() - start
    print(f"{elapsed:.2g} s|{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB|{outcome}")


def row(name):
    ran = subprocess.run([sys.executable, "-m", "benchmarks.robustness", name], capture_output=True, text=True)
    return [name, *(["", "", "FAILED " + ran.stderr[-200:]] if ran.returncode else ran.stdout.strip().split("|"))]


if __name__ == "__main__":
    if sys.argv[1:]:
        measure(sys.argv[1])
    else:
        print(machine())
        print_table(["Input", "Time", "Peak memory", "Outcome"], map(row, CASES))
