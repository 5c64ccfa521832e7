"""Risk from count models by simulation, the one method that allows autocorrelated noise."""

import math

import numpy as np

from demovar._base.arrays import Array
from demovar._base.compiled import in_chunks, jit
from demovar.risk.count.dynamics import AUTOCORRELATION, SIGMA2_E, moments

_BLOCK = 2_000


def curves(models: Array, starts: Array, floor: float, horizon: int, runs: int, seed: int) -> Array:
    """The share of runs that are extinct by each year, for each packed model."""
    blocks = -(-runs // _BLOCK)
    groups = min(blocks, 8 if len(models) < 8 else 1)
    deaths = np.zeros((len(models), groups, horizon))

    def work(first: int, last: int) -> None:
        for model, group in (divmod(task, groups) for task in range(first, last)):
            for block in range(group, blocks, groups):
                rng, n = np.random.default_rng([seed, model, block]), min(_BLOCK, runs - block * _BLOCK)
                _simulate(models[model], starts[model], floor, n, rng, deaths[model, group], np.empty((0, 0)))

    in_chunks(work, len(models) * groups, 1 + len(models) // 100)
    return deaths.sum(axis=1).cumsum(axis=1) / runs


def sizes(models: Array, starts: Array, floor: float, horizon: int, runs: int, seed: int) -> Array:
    """``runs`` paths of N for each packed model, from year 0; 0 once extinct."""
    paths = np.zeros((len(models), runs, horizon + 1))
    for i, p in enumerate(models):
        _simulate(p, starts[i], floor, runs, np.random.default_rng([seed, i, 0]), np.zeros(horizon), paths[i])
    return paths.reshape(-1, horizon + 1)


@jit
def _simulate(
    p: Array, x0: float, floor: float, runs: int, rng: np.random.Generator, deaths: Array, paths: Array
) -> None:
    """A run takes the same random numbers whatever its fate, so that scenarios stay paired."""
    rho, environment = p[AUTOCORRELATION], math.sqrt(p[SIGMA2_E])
    for run in range(runs):
        x, weather, alive = x0, rng.standard_normal(), True
        if len(paths):
            paths[run, 0] = math.exp(x0)
        for year in range(len(deaths)):
            weather = rho * weather + math.sqrt(1 - rho * rho) * rng.standard_normal()
            luck = rng.standard_normal()
            if alive:
                mean, noise = moments(p, x)
                x = mean + environment * weather + math.sqrt(noise) * luck
                alive = x >= floor and x0 >= floor
                if not alive:
                    deaths[year] += 1
                elif len(paths):
                    paths[run, year + 1] = math.exp(min(x, 700.0))
