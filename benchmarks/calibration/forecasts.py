"""Forecasts on real series: fit the early years, and count the later counts inside the 95% band."""

import warnings

import numpy as np

import demovar as dv
from benchmarks.harness import print_table, reference_folder
from demovar.risk.extinction import prepare

AHEAD, FIRST_ORIGIN = 10, 12


def tally(data, **options):
    """From every origin after the twelfth count: how many of the next ten years' counts were below, in and above."""
    counts, found = data.set_index("year")["count"].dropna(), np.zeros(3, dtype=int)
    rng = np.random.default_rng(0)
    for origin in counts.index[FIRST_ORIGIN - 1 : -1]:
        fit = dv.fit_counts(data[data["year"] <= origin], **options)
        plan = prepare(fit, horizon=AHEAD, draws=400, runs=10, threshold=1e-3)
        sizes = plan.projector.sizes(plan.draws, plan.starts, plan.draw_request)
        if "sigma2_obs" in fit.params:
            error = np.repeat(plan.draws.to_frame()["sigma2_obs"].to_numpy(), 10)[:, None]
            sizes = sizes * np.exp(np.sqrt(error) * rng.standard_normal(sizes.shape))
        later = counts.loc[origin + 1 : origin + AHEAD]
        lower, upper = np.quantile(sizes, [0.025, 0.975], axis=0)[:, later.index - origin]
        found += np.bincount((later >= lower).astype(int) + (later > upper), minlength=3)
    return found


def main(n, jobs):
    warnings.simplefilter("ignore", dv.DemovarWarning)
    paths = sorted(reference_folder().glob("data/counts/*.csv"))
    if not paths:
        print("The real series are absent; set DEMOVAR_REFERENCE_DATA.")
        return
    found = {p.stem: [tally(dv.read_table(p), observation_error=e) for e in (False, True)] for p in paths}
    found["all"] = list(np.sum(list(found.values()), axis=0))
    print_table(
        ["Series", "Forecasts", "Within, defaults", "Below", "Above", "Within, observation error"],
        (
            [name, str(a.sum()), *(f"{a[i] / a.sum():.0%}" for i in (1, 0, 2)), f"{b[1] / b.sum():.0%}"]
            for name, (a, b) in found.items()
        ),
    )
