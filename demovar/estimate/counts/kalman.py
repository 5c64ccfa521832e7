"""A compiled Kalman filter for a regression whose errors are a hidden AR(1) process plus noise."""

import math

import numpy as np

from demovar._base.arrays import Array
from demovar._base.compiled import jit
from demovar.estimate.counts.regression import solve


@jit
def whiten(
    data: Array, c: float, process: Array, noise: Array, initial: float, white: Array, hidden: Array
) -> tuple[int, float, float]:
    """Turn each column of ``data`` (a row a year; NaN in column 0 if unseen) into standardised innovations.

    The hidden state follows w' = c w + Normal(0, process) from variance ``initial``; infinity makes
    it diffuse, which spends the first observation. ``hidden`` receives each column's filtered
    state by year. Returns the rows written to ``white``, the sum of their log variances, and the
    state's final variance.
    """
    years, columns = data.shape
    rows, log_variance, variance = 0, 0.0, initial
    for t in range(years):
        for j in range(columns):
            hidden[t, j] = c * hidden[t - 1, j] if t else 0.0
        if t:
            variance = c * c * variance + process[t - 1]
        if math.isnan(data[t, 0]):
            continue
        if math.isinf(variance):
            for j in range(columns):
                hidden[t, j] = data[t, j]
            variance = noise[t]
            continue
        total = variance + noise[t]
        scale = 1 / math.sqrt(total)
        for j in range(columns):
            surprise = data[t, j] - hidden[t, j]
            white[rows, j] = surprise * scale
            hidden[t, j] += surprise * variance / total
        rows, log_variance, variance = rows + 1, log_variance + math.log(total), variance * noise[t] / total
    return rows, log_variance, variance


@jit
def _regress(white: Array, rows: int, log_variance: float, reml: bool, work: Array) -> float:
    loglik = solve(white[:rows, 0].copy(), white[:rows, 1:].copy(), np.zeros(rows), 1.0, reml, work)[0]
    loglik -= log_variance / 2
    return loglik if math.isfinite(loglik) else -math.inf


@jit
def noisy_counts(
    y: Array, inverse: Array, known: Array, covariates: Array, values: Array, reml: bool, white: Array, path: Array
) -> tuple[Array, Array, Array]:
    """Evaluate the observation-error model at each row of ``values``: σe², σo², α and σd².

    ``y`` is centred ln(count), ``inverse`` is 1/N and ``known`` the known error variances. α = 0
    is a random walk with drift and a diffuse start; otherwise the start is stationary and the
    first coefficient is the mean of y. Returns the log-likelihoods; the Cholesky factors with the
    coefficients below them; and the final state as a constant, its weight on each coefficient and
    its variance. ``white`` and ``path`` are left holding the last row's innovations and states.
    """
    years, p = len(y), 1 + covariates.shape[1]
    loglik, work, final = np.empty(len(values)), np.empty((len(values), p + 1, p)), np.empty((len(values), p + 2))
    data, process, noise = np.empty((years, p + 1)), np.empty(years), np.empty(years)
    typical = inverse.mean()
    for i in range(len(values)):
        sigma2_e, sigma2_obs, alpha, sigma2_d = values[i, 0], values[i, 1], values[i, 2], values[i, 3]
        c, pull = 1 - alpha, -sigma2_d * typical / (2 * alpha) if alpha else 0.0
        for t in range(years):
            data[t, 0], data[t, 1] = y[t] - pull, 1.0 if alpha else t
            for j in range(p - 1):
                data[t, 2 + j] = c * data[t - 1, 2 + j] + covariates[t - 1, j] if t else 0.0
            process[t], noise[t] = sigma2_e + sigma2_d * inverse[t], sigma2_obs + known[t]
            pull = c * pull - sigma2_d * inverse[t] / 2
        initial = (sigma2_e + sigma2_d * typical) / (1 - c * c) if alpha else math.inf
        rows, log_variance, final[i, p + 1] = whiten(data, c, process, noise, initial, white, path)
        loglik[i] = _regress(white, rows, log_variance, reml, work[i])
        for t in range(years):
            for j in range(p + 1):
                path[t, j] = data[t, j] - path[t, j]
            path[t, 0] = y[t] - path[t, 0]
        for j in range(p + 1):
            final[i, j] = path[years - 1, j]
    return loglik, work, final


@jit
def coloured_steps(
    change: Array, x: Array, inverse: Array, X: Array, values: Array, reml: bool, white: Array
) -> tuple[Array, Array]:
    """Evaluate the model with autocorrelated environment at each row of ``values``: σe², ρ, θ and σd².

    Rows of the data are calendar years. The last column of ``X`` is left for the density term
    unless θ is NaN. ``white`` is left holding the last row's innovations.
    """
    years, p = X.shape
    loglik, work = np.empty(len(values)), np.empty((len(values), p + 1, p))
    data, hidden = np.empty((years, p + 1)), np.empty((years, p + 1))
    process, noise = np.empty(years), np.empty(years)
    for i in range(len(values)):
        sigma2_e, rho, theta, sigma2_d = values[i, 0], values[i, 1], values[i, 2], values[i, 3]
        for t in range(years):
            process[t], noise[t] = sigma2_e * (1 - rho * rho), sigma2_d * inverse[t]
            data[t, 0] = change[t] + noise[t] / 2
            for j in range(p):
                data[t, 1 + j] = X[t, j]
            if not math.isnan(theta):
                data[t, p] = -x[t] if theta == 0 else -math.expm1(theta * x[t]) / theta
        rows, log_variance, _ = whiten(data, rho, process, noise, sigma2_e, white, hidden)
        loglik[i] = _regress(white, rows, log_variance, reml, work[i])
    return loglik, work
