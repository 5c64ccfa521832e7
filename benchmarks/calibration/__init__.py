"""How often 95% intervals hold the truth: ``python -m benchmarks.calibration [NAME ...]``.

Each module defines ``SCENARIOS``, which maps a description to a function of a random generator.
The function simulates one data set, fits it as a user would, and returns whether each interval
held the truth (or a share, or None where it does not apply). A data set that demovar refuses is
counted apart. A module with a design of its own defines ``main(n, jobs)`` instead.
"""


def holds(interval, truth: float) -> bool:
    """Whether an interval contains the truth."""
    lower, upper = interval
    return bool(lower <= truth <= upper)
