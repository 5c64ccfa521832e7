"""Compiled loops: cached on disk, and run on threads without the interpreter lock."""

import os
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])


def jit(function: F) -> F:
    """Compile on first use. Sums may be reordered, but infinities and NaN keep their meaning."""
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # nowhere to write the cache
        return numba.njit(**options)(function)


def threads() -> int:
    """How many threads to use: ``DEMOVAR_THREADS``, or every core this process may run on."""
    asked = os.environ.get("DEMOVAR_THREADS", "")
    if asked.isdecimal() and int(asked) > 0:
        return int(asked)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_chunks(work: Callable[[int, int], object], n: int, chunk: int) -> None:
    """Call ``work(start, stop)`` over ``range(n)`` on all threads.

    The chunks do not depend on the number of threads, so neither does a result seeded by chunk.
    """
    spans = [(start, min(start + chunk, n)) for start in range(0, n, chunk)]
    if len(spans) < 2 or threads() == 1:
        for span in spans:
            work(*span)
        return
    pool = ThreadPoolExecutor(threads())
    try:
        for future in [pool.submit(work, *span) for span in spans]:
            future.result()
    finally:
        pool.shutdown(cancel_futures=True)


class _CompileNotice(event.Listener):
    """Says once why a first run is slow."""

    told = False

    def on_start(self, compiling: Any) -> None:
        module = compiling.data["dispatcher"].py_func.__module__  # None for generated code
        if not self.told and str(module).startswith("demovar."):
            self.told = True
            print("demovar: compiling for this machine; later runs skip this step.", file=sys.stderr)

    def on_end(self, compiling: Any) -> None:
        """Required by Numba's listener interface."""


event.register("numba:compile", _CompileNotice())
