"""The likelihood of a regression on a tree, with everything but λ or α maximised out."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from demovar._base.arrays import Array
from demovar.estimate.comparative import contrasts
from demovar.estimate.comparative.covariance import Covariance, Whitened


class Solution(NamedTuple):
    """Generalised least squares under one covariance V.

    ``root`` times its transpose is (XᵀV⁻¹X)⁻¹; ``residuals`` are contrasts, a column per response.
    """

    coef: Array
    root: Array
    residuals: Array
    white: Whitened


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Responses ``y``, a column each, that share the design ``x`` and the covariance across species."""

    covariance: Covariance
    x: Array
    y: Array
    reml: bool = False

    @property
    def dof(self) -> int:
        """Residual degrees of freedom."""
        return len(self.x) - self.x.shape[1]

    @cached_property
    def _orthogonal(self) -> tuple[Array, Array]:
        """An orthonormal stand-in for [x, y], whose cross-products lose no digits, and its log scales."""
        q, r = np.linalg.qr(np.hstack([self.x, self.y]))
        return np.ascontiguousarray(q), 2 * np.log(np.abs(np.diag(r)))

    def _evaluator(self, theta: float) -> Callable[[Array], Array]:
        """The log-likelihood at θ as a function of scales."""
        tree, (q, shift), (n, p) = self.covariance.tree, self._orthogonal, self.x.shape
        length, extra, weight = self.covariance.branches(theta)
        if self.covariance.ou:
            q = q / weight[:, None]
        shift = np.append(shift, 2 * np.log(weight).sum() if self.covariance.ou else 0.0)
        m, k = n - p * self.reml, self.y.shape[1]

        def loglik(scales: Array) -> Array:
            logs = contrasts.pivots(tree.parent, length, extra, tree.tips, q, scales) + shift
            squares, logdet = logs[:, p:-1].sum(axis=1), logs[:, -1] + self.reml * logs[:, :p].sum(axis=1)
            fit = m * (squares + k - k * math.log(m)) if self.covariance.error is None else np.exp(squares)
            return np.fmax(-(m * k * math.log(2 * math.pi) + fit + k * logdet) / 2, -np.inf)

        return loglik

    def _noise(self, theta: float) -> tuple[float, float]:
        """The rates σ² that would match the typical sampling variance, and the whole residual variance."""
        error = self.covariance.error
        assert error is not None
        unit = self.covariance.variance(theta, self.covariance.depths).mean()
        return np.median(error[error > 0]) / unit, math.exp(self._orthogonal[1][-1]) / self.dof / unit

    def best(self, theta: float) -> tuple[float, float]:
        """The highest log-likelihood at θ, and the scale that multiplies V(θ) there.

        Without sampling error σ² factors out and the scale is 1; with it, the scale is σ².
        """
        loglik = self._evaluator(theta)
        if self.covariance.error is None:
            return float(loglik(np.ones(1))[0]), 1.0
        logs = math.log(self._noise(theta)[1]) + np.array([-25, -18, -12, -8, -6, *range(-4, 5), 6, 9, 13, 18])
        while True:
            values = loglik(np.exp(logs))
            top = int(np.argmax(values))
            if logs[-1] - logs[0] < 0.02:
                break
            logs = np.linspace(logs[max(top - 1, 0)], logs[min(top + 1, len(logs) - 1)], 9)
        peak = logs[top]
        if 0 < top < len(logs) - 1 and np.isfinite(near := values[top - 1 : top + 2]).all():
            curvature = 2 * near[1] - near[0] - near[2]
            peak += (logs[1] - logs[0]) * (near[2] - near[0]) / (2 * curvature) if curvature > 0 else 0
        return float(loglik(np.exp([peak]))[0]), math.exp(peak)

    def __call__(self, theta: float) -> float:
        return self.best(theta)[0]

    def integrated(self, theta: float) -> tuple[float, Array, Array]:
        """The log-likelihood at θ with σ² integrated out, and scales with weights that stand for σ².

        The prior is flat in ln(σ² + typical sampling variance). Without sampling error the integral
        is the maximum times a constant, and leaves a t distribution.
        """
        loglik, scale = self.best(theta)
        if self.covariance.error is None or loglik == -np.inf:
            return loglik, np.ones(1), np.ones(1)
        noise, reach = self._noise(theta)[0], 7 * math.sqrt(2 / self.dof)
        centre = math.log1p(scale / noise)
        edges = np.linspace(max(centre - reach, 0), centre + reach, 21)
        scales = noise * np.expm1((edges[1:] + edges[:-1]) / 2)
        weights = np.exp(self._evaluator(theta)(scales) - loglik)
        return loglik + math.log(weights.sum() * (edges[1] - edges[0])), scales, weights / weights.sum()

    def solve(self, theta: float, scale: float = 1.0) -> Solution:
        """The coefficients at θ, by a QR decomposition of the contrasts."""
        white, p = self.covariance.whiten(np.hstack([self.x, self.y]), theta, scale), self.x.shape[1]
        x, y = white.contrasts[:, :p], white.contrasts[:, p:]
        r = np.asarray(np.linalg.qr(white.contrasts, mode="r"))
        root = np.linalg.inv(r[:p, :p])
        coef = root @ r[:p, p:]
        return Solution(coef, root, y - x @ coef, white)
