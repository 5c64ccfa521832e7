"""Likelihoods of the vital-rate regressions, with or without a random intercept for each year."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from demovar._base.arrays import Array

_STEP = 2e-4


class NoMaximum(ArithmeticError):
    """The likelihood has no maximum that Newton's method can reach."""


def log_density(family: str, y: Array, eta: Array, zeta: Array, trials: Array | float = 1.0) -> Array:
    """The log density of ``y``, but for the part that ``log_constant`` gives.

    ``eta`` is the mean (normal), logit (binomial) or log mean (counts). ``zeta`` is the log of the
    SD (normal), of k in variance = μ + μ²/k (negative binomial) or of variance / mean (generalised
    Poisson, Consul & Jain 1973).
    """
    if family == "normal":
        return -0.5 * ((y - eta) * np.exp(-zeta)) ** 2 - zeta
    if family == "binomial":
        return y * eta - trials * (np.maximum(eta, 0) + np.log1p(np.exp(-np.abs(eta))))
    if family == "poisson":
        return y * eta - np.exp(eta)
    if family == "negative-binomial":
        k = np.exp(zeta)
        return special.gammaln(y + k) - special.gammaln(k) + y * (eta - zeta) - (y + k) * np.log1p(np.exp(eta - zeta))
    rate = np.exp(eta - zeta / 2) + (1 - np.exp(-zeta / 2)) * y
    return eta - zeta / 2 + (y - 1) * np.log(rate) - rate


def log_constant(family: str, y: Array, trials: Array | float = 1.0) -> Array:
    """The part of the log density that no parameter changes."""
    if family == "normal":
        return np.full(len(y), -0.5 * np.log(2 * np.pi))
    ways = special.gammaln(trials + 1) - special.gammaln(trials - y + 1) if family == "binomial" else 0
    return ways - special.gammaln(y + 1)


class Slopes(NamedTuple):
    """Each record's log density, and its derivatives in eta (e) and zeta (z)."""

    value: Array
    e: Array
    ee: Array
    z: Array
    zz: Array
    ez: Array


@dataclass(frozen=True)
class Likelihood:
    """One regression. Its parameters are the coefficients of ``x``, then those of ``z``.

    ``x`` predicts eta and ``z`` zeta (see ``log_density``). ``group`` numbers each record's year
    from 0; the marginal likelihood takes the SD of the year effects as a last parameter.
    """

    family: str
    y: Array
    x: Array
    z: Array
    trials: Array | float = 1.0
    truncated: bool = False
    group: Array | None = None

    def _log(self, eta: Array, zeta: Array) -> Array:
        value = log_density(self.family, self.y, eta, zeta, self.trials)
        if self.truncated:
            value = value - np.log(-np.expm1(log_density(self.family, np.zeros(1), eta, zeta, self.trials)))
        return value

    @cached_property
    def _constant(self) -> float:
        return float(log_constant(self.family, self.y, self.trials).sum())

    def _predictors(self, theta: Array) -> tuple[Array, Array]:
        p, q = self.x.shape[1], self.z.shape[1]
        # A single dispersion stays a scalar, which spares a gamma function for each record.
        return self.x @ theta[:p], (self.z if q > 1 else self.z[:1]) @ theta[p : p + q]

    def _slopes(self, eta: Array, zeta: Array, *, of_zeta: bool = True) -> Slopes:
        value, h = self._log(eta, zeta), _STEP
        if self.family == "normal":  # differences would depend on the unit of size
            precision, error = np.exp(-2 * zeta) + 0 * eta, self.y - eta
            score = error * precision
            return Slopes(value, score, -precision, error * score - 1, -2 * error * score, -2 * score)
        up, down, nothing = self._log(eta + h, zeta), self._log(eta - h, zeta), np.zeros_like(value)
        e, ee = (up - down) / (2 * h), (up - 2 * value + down) / h**2
        if not (of_zeta and self.z.shape[1]):
            return Slopes(value, e, ee, nothing, nothing, nothing)
        wide, narrow = self._log(eta, zeta + h), self._log(eta, zeta - h)
        zz = (wide - 2 * value + narrow) / h**2
        both = (self._log(eta + h, zeta + h) - 2 * value + self._log(eta - h, zeta - h)) / h**2
        return Slopes(value, e, ee, (wide - narrow) / (2 * h), zz, (both - ee - zz) / 2)

    def _hessian(self, ee: Array, zz: Array, ez: Array) -> Array:
        cross = (self.x.T * ez) @ self.z
        return np.block([[(self.x.T * ee) @ self.x, cross], [cross.T, (self.z.T * zz) @ self.z]])

    def plain(self, theta: Array) -> tuple[float, Array, Array]:
        """The log-likelihood without year effects, its gradient and its Hessian."""
        s = self._slopes(*self._predictors(theta))
        return s.value.sum() + self._constant, np.r_[s.e @ self.x, s.z @ self.z], self._hessian(s.ee, s.zz, s.ez)

    def _by_year(self, values: Array) -> Array:
        assert self.group is not None
        if values.ndim == 1:
            return np.bincount(self.group, values)
        return np.column_stack([np.bincount(self.group, column) for column in values.T])

    def modes(self, theta: Array) -> tuple[Array, Array]:
        """Each year's most likely effect and its conditional SD, both in units of the year SD."""
        (eta, zeta), sd = self._predictors(theta), theta[-1]
        b = self._by_year(np.zeros(len(self.y)))
        reach = np.inf if self.family == "normal" else 1 / max(abs(sd), 1e-9)
        for _ in range(60):
            s = self._slopes(eta + sd * b[self.group], zeta, of_zeta=False)
            curvature = 1 + sd**2 * np.maximum(-self._by_year(s.ee), 0)
            step = (sd * self._by_year(s.e) - b) / curvature
            b = b + np.clip(step, -reach, reach)
            if self.family == "normal" or not np.abs(step * np.sqrt(curvature)).max() > 1e-3:
                break
        return b, curvature**-0.5

    def marginal(self, theta: Array) -> tuple[float, Array, Array]:
        """The log-likelihood with year effects integrated out, its gradient and its Hessian.

        Adaptive Gauss-Hermite quadrature, as lme4's ``nAGQ``. The derivatives are the conditional
        moments of the complete-data ones over the same nodes (Louis 1982).
        """
        (eta, zeta), sd = self._predictors(theta), theta[-1]
        mode, spread = self.modes(theta)
        # Three nodes are exact for a normal response, and well-sampled years are nearly normal.
        count = 3 if self.family == "normal" else 25 if len(self.y) <= 600 else 7
        nodes, weights = special.roots_hermitenorm(count)
        b = mode + spread * nodes[:, None]
        slopes = [self._slopes(eta + sd * row[self.group], zeta) for row in b]
        joint = np.array([self._by_year(s.value) for s in slopes]) - b**2 / 2
        joint += (np.log(weights / np.sqrt(2 * np.pi)) + nodes**2 / 2)[:, None] + np.log(spread)
        joint[np.isnan(joint)] = -np.inf
        top = joint.max(axis=0)
        share = np.exp(joint - top)
        value = (top + np.log(share.sum(axis=0))).sum() + self._constant
        share /= share.sum(axis=0)
        mean_score, hessian = np.zeros((len(mode), len(theta))), np.zeros((len(theta), len(theta)))
        for s, row, weight in zip(slopes, b, share, strict=True):
            s = s if weight.all() else Slopes(*(np.where(weight[self.group] > 0, part, 0) for part in s))
            w, effect = weight[self.group], row[self.group]
            score = self._by_year(np.column_stack([self.x * s.e[:, None], self.z * s.z[:, None], s.e * effect]))
            mean_score += weight[:, None] * score
            hessian += (score.T * weight) @ score
            hessian[:-1, :-1] += self._hessian(w * s.ee, w * s.zz, w * s.ez)
            edge = np.r_[(w * effect * s.ee) @ self.x, (w * effect * s.ez) @ self.z]
            hessian[-1] += np.r_[edge, (w * effect**2) @ s.ee]
            hessian[:-1, -1] += edge
        return value, mean_score.sum(axis=0), hessian - mean_score.T @ mean_score

    def quadratic(self, theta: Array, effects: Array) -> tuple[Array, Array]:
        """The information on the coefficients and year effects jointly, and the year effects' score."""
        eta, zeta = self._predictors(theta)
        s = self._slopes(eta + effects[self.group], zeta)
        ez = 0 * s.ez if self.family == "normal" else s.ez  # its expected value
        edge = self._by_year(np.column_stack([self.x * s.ee[:, None], self.z * ez[:, None]]))
        information = -np.block([[self._hessian(s.ee, s.zz, ez), edge.T], [edge, np.diag(self._by_year(s.ee))]])
        return positive(information, 0.0), self._by_year(s.e)


def positive(matrix: Array, floor: float = 1e-10) -> Array:
    """A symmetric matrix with its eigenvalues made positive, whatever the units of its rows."""
    scale = np.sqrt(np.maximum(np.abs(np.diag(matrix)), 1e-200))
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    return (vectors * np.maximum(np.abs(values), floor)) @ vectors.T * np.outer(scale, scale)


def maximise(function: Callable[[Array], tuple[float, Array, Array]], start: Array) -> tuple[Array, float, Array]:
    """Newton's method with step halving: the estimates, the maximum and the covariance matrix."""
    theta = np.asarray(start, dtype=float)
    with np.errstate(all="ignore"):
        value, gradient, hessian = function(theta)
        for _ in range(80):
            if not (np.isfinite(value) and np.isfinite(hessian).all()):
                break
            covariance = np.linalg.inv(positive(-hessian))
            step = covariance @ gradient
            gain = step @ gradient
            if gain < 1e-9:
                return theta + step, float(value), covariance
            for _ in range(25):
                trial = function(theta + step)
                if trial[0] > value - 1e-7 and np.isfinite(trial[2]).all():
                    break
                step = step / 2
            else:
                break
            if gain < 1e-4 and trial[0] < value + 1e-10:  # as near as quadrature and rounding allow
                return theta, float(value), covariance
            theta, (value, gradient, hessian) = theta + step, trial
    raise NoMaximum
