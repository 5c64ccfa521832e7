"""What the PyMC models share, and their compilation.

Compiling takes far longer than sampling, so each model is one graph whose data, sizes and priors
are all ``pm.Data``. It is compiled once, by Numba, which needs no C compiler and keeps a disk cache.
"""

import sys
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from demovar._base.arrays import Array
from demovar.bayes import compat
from demovar.bayes.priors import Parameter

# Given the vector of parameters and the vector of standardised latent values, adds the likelihood to
# the open PyMC model and returns the latent values on their own scale.
Likelihood = Callable[[Any, Any], Any]
_SLOW_SECONDS = 6


def data(name: str, ndim: int = 1, dtype: type = float) -> Any:
    """A slot for data of any size in the open model."""
    import pymc as pm

    return pm.Data(name, np.zeros((2,) * ndim, dtype=dtype))


def normal(value: Any, mean: Any, variance: Any) -> Any:
    """The normal log density less its constant, in fewer operations than ``pm.logp`` compiles."""
    import pytensor.tensor as pt

    return -0.5 * ((value - mean) ** 2 / variance + pt.log(variance))


def _parameters(free: Any) -> Any:
    """Map unbounded values into each parameter's range, and add the priors with the Jacobian."""
    import pymc as pm
    import pytensor.tensor as pt

    kind, origin, unit, m, p, ml, pl, a, b = (data(f"prior_{i}") for i in range(9))
    soft = pt.softplus(free)
    value = origin + unit * pt.switch(pt.eq(kind, 0), free, pt.switch(pt.eq(kind, 1), soft, pt.sigmoid(free)))
    log = pt.log(pt.switch(pt.eq(a, 0), 1.0, value))
    jacobian = pt.switch(pt.eq(kind, 0), 0.0, free - kind * soft)
    pm.Potential("priors", jacobian - p * (value - m) ** 2 / 2 - pl * (log - ml) ** 2 / 2 + a * log - b * value)
    return value


def prior_data(parameters: Sequence[Parameter]) -> tuple[dict[str, Array], Array]:
    """The data that ``_parameters`` reads, and the unbounded values of the starting point."""
    rows = []
    for parameter in parameters:
        (low, high), start, unit = parameter.support, parameter.start, parameter.unit
        if parameter.prior is None or low == -np.inf:
            row = 0, start, unit, 0.0
        elif high == np.inf:
            above = max((start - low) / unit, 1e-6)
            row = 1, low, unit, above + np.log(-np.expm1(-above))
        else:
            share = np.clip((start - low) / (high - low), 1e-4, 0.98)
            row = 2, low, high - low, np.log(share / (1 - share))
        rows.append((*row[:3], *parameter.coefficients, row[3]))
    *columns, origin = np.array(rows, dtype=float).T.copy()
    return {f"prior_{i}": column for i, column in enumerate(columns)}, origin


@dataclass(frozen=True)
class Compiled:
    """A PyMC model, and its function from (parameters, latent) to (log density, gradient, values)."""

    model: Any
    function: Any

    def bind(self, values: dict[str, Any]) -> Callable[[Array, Array], tuple[Array, Array, Array]]:
        """The function for one data set. It holds its own data, so that analyses cannot mix."""
        slots = [slot.variable for slot in self.function.maker.inputs[2:]]
        arguments = [np.array(values[slot.name], dtype=slot.dtype, order="C") for slot in slots]
        call = self.function.vm.jit_fn
        return lambda free, latent: call(free, latent, *arguments)


@cache
def compiled(likelihood: Likelihood) -> Compiled:
    """Build and compile a model, once in each process."""
    with compat.quietly():
        import pymc as pm
        import pytensor
        import pytensor.tensor as pt

        with pytensor.config.change_flags(cxx="", floatX="float64", blas__ldflags=""):
            with pm.Model(model=None, check_bounds=False) as model:
                sizes = data("sizes", dtype=np.int64)
                free, latent = pm.Flat("free", shape=sizes[0]), pm.Flat("latent", shape=sizes[1])
                parameters = _parameters(free)
                values = pt.concatenate([parameters, likelihood(parameters, latent)])
            *terms, values = model.replace_rvs_by_values([*model.potentials, values])
            density = pt.add(*(term.sum() for term in terms))
            outputs = [
                density,
                pt.concatenate(pt.grad(density, model.value_vars, disconnected_inputs="ignore")),
                values,
            ]
            function = pytensor.function(model.value_vars, outputs, mode="NUMBA", on_unused_input="ignore")
    return Compiled(model, function)


def first_call(work: Callable[[], Any]) -> Any:
    """Make the call on which Numba compiles, and say why if it takes long."""
    message = "demovar: compiling the Bayesian model for this machine; later runs skip most of this step."
    notice = threading.Timer(_SLOW_SECONDS, print, [message], {"file": sys.stderr})
    notice.start()
    try:
        with compat.quietly():
            return work()
    finally:
        notice.cancel()
