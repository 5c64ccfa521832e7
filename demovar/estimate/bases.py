"""Polynomial and spline bases, with the columns that R's ``poly``, ``bs`` and ``ns`` give.

Each is learned once from the fitted data, as a short list of numbers, and then applies to any data.
"""

import math

import numpy as np

from demovar._base import checks
from demovar._base.arrays import Array
from demovar._base.errors import DataError

MAX_DF = 50


def learn_poly(x: Array, degree: int) -> Array:
    """The centres and squared norms of the three-term recurrence of orthogonal polynomials."""
    if degree >= len(np.unique(x)):
        raise DataError(f"A polynomial of degree {degree} needs more than {degree} distinct values. Lower the degree.")
    centres, norms = np.zeros(degree + 1), np.ones(degree + 1)
    before, column = np.zeros_like(x), np.ones_like(x)
    for k in range(degree + 1):
        norms[k] = column @ column
        centres[k] = x @ column**2 / norms[k]
        before, column = column, (x - centres[k]) * column - norms[k] / norms[k - 1] * before
    return np.array([centres, norms])


def poly(x: Array, learned: Array) -> Array:
    """Orthogonal polynomials of degree 1 and up."""
    centres, norms = learned
    columns = [np.zeros_like(x), np.ones_like(x)]
    for k in range(len(centres) - 1):
        columns.append((x - centres[k]) * columns[-1] - norms[k] / norms[k - 1] * columns[-2])
    return np.column_stack(columns[2:]) / np.sqrt(norms[1:])


def learn_knots(x: Array, inner: int, knots: Array | None, boundary: Array | None) -> Array:
    """The knots with the two boundaries: those given, or ``inner`` of them at quantiles."""
    ends = np.array([x.min(), x.max()]) if boundary is None else np.sort(boundary)
    if len(ends) != 2:
        raise DataError("Boundary.knots must hold two numbers, such as c(0, 10).")
    inside = x[(x >= ends[0]) & (x <= ends[1])]
    if knots is None:
        knots = np.quantile(inside if len(inside) else x, np.linspace(0, 1, inner + 2)[1:-1])
    checks.whole("The number of knots", len(knots), maximum=MAX_DF)
    every = np.concatenate([ends[:1], np.sort(knots), ends[1:]])
    if not (np.diff(every) > 0).all():
        raise DataError("A spline's knots must differ and lie inside the range of its data. Lower df, or give knots.")
    return every


def _splines(x: Array, knots: Array, degree: int, derivative: int = 0) -> Array:
    from scipy.interpolate import BSpline

    padded = np.pad(knots, degree, mode="edge")
    return BSpline(padded, np.eye(len(padded) - degree - 1), degree)(x, derivative)


def bs(x: Array, knots: Array, degree: int) -> Array:
    """B-splines without the first; past the boundaries the end polynomials continue."""
    return _splines(x, knots, degree)[:, 1:]


def ns(x: Array, knots: Array) -> Array:
    """Natural cubic splines, which are straight past the boundaries."""
    held = np.clip(x, knots[0], knots[-1])
    basis = _splines(held, knots, 3) + (x - held)[:, None] * _splines(held, knots, 3, 1)
    curvature = _splines(knots[[0, -1]], knots, 3, 2)[:, 1:]
    return basis[:, 1:] @ np.linalg.qr(curvature.T, mode="complete")[0][:, 2:]


def learn_scale(x: Array, center: bool, scale: bool) -> Array:
    """What ``scale`` subtracts and divides by."""
    shift = x.mean() if center else 0.0
    spread = math.sqrt(((x - shift) ** 2).sum() / max(len(x) - 1, 1)) if scale else 1.0
    if spread == 0:
        raise DataError("scale() was given a variable that does not vary. Leave it out.")
    return np.array([shift, spread])
