import sys
import warnings

from benchmarks.harness import machine, print_table, studies
from benchmarks.speed import Comparison
from demovar import DemovarWarning


def row(c: Comparison) -> list[str]:
    ratio = c.theirs / c.ours
    verdict = "" if c.target is None else f"{c.target:.3g}×, {'met' if ratio >= c.target else 'MISSED'}"
    return [c.work, c.against, f"{c.ours:.3g} s", f"{c.theirs:.3g} s", f"{ratio:.3g}×", verdict, c.remark]


warnings.simplefilter("ignore", DemovarWarning)
print(machine())
print_table(
    ["Work", "Against", "Ours", "Theirs", "Faster by", "Target", "Remark"],
    (row(c) for module in studies("benchmarks.speed", "run", sys.argv[1:]).values() for c in module.run()),
)
