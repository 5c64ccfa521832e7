"""Speed as a ratio to a peer or baseline in the same run: ``python -m benchmarks.speed [NAME ...]``.

Each module defines ``run()``, which yields comparisons.
"""

import shutil
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Comparison:
    """Our time and the other's, in seconds. ``target`` is the least ratio of theirs to ours, if any."""

    work: str
    against: str
    ours: float
    theirs: float
    target: float | None = None
    remark: str = ""


def seconds(work: Callable[[], object], repeats: int = 5, *, warm: bool = True) -> float:
    """The best of several timings, after one untimed call that compiles and fills caches."""
    if warm:
        work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def r_seconds(package: str, script: str) -> float | None:
    """Run R code whose last output is its own time in seconds; None if R or the package is absent."""
    if shutil.which("Rscript") is None:
        return None
    if subprocess.run(["Rscript", "-e", f"library({package})"], capture_output=True).returncode:
        return None
    code = f"suppressMessages(library({package}))\n{script}"
    return float(
        subprocess.run(["Rscript", "-"], input=code, capture_output=True, text=True, check=True).stdout.split()[-1]
    )
