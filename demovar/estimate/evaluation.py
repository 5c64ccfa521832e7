"""The value of a parsed expression on a table. Only the functions listed here can be called."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from demovar._base import checks
from demovar._base.arrays import Array
from demovar._base.errors import DataError
from demovar.estimate import bases
from demovar.estimate.expression import COMPARISONS, Node
from demovar.io import cells

_ELEMENTWISE: dict[str, Callable[[Array], Array]] = {
    **{name: getattr(np, name) for name in ("log10", "log2", "log1p", "exp", "expm1", "sqrt", "abs", "sign")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "asin", "acos", "atan", "tanh", "floor", "round")},
    **dict.fromkeys(("logit", "qlogis"), lambda p: np.log(p) - np.log1p(-p)),
    "plogis": lambda x: 1 / (1 + np.exp(-x)),
    "ceiling": np.ceil,
    "as.numeric": np.positive,
}
_OPERATORS: dict[str, Callable[[Any, Any], Array]] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power,
    "<": np.less, ">": np.greater, "<=": np.less_equal, ">=": np.greater_equal, "==": np.equal, "!=": np.not_equal,
    "&": np.logical_and, "|": np.logical_or,
}  # fmt: skip
# Each function's arguments in order, and how many of them must be given.
_SIGNATURES: dict[str, tuple[tuple[str, ...], int]] = {
    **dict.fromkeys((*_ELEMENTWISE, "I", "factor", "as.factor"), (("x",), 1)),
    **dict.fromkeys(("pmin", "pmax"), (("x", "y"), 2)),
    "log": (("x", "base"), 1),
    "ifelse": (("test", "yes", "no"), 3),
    "relevel": (("x", "ref"), 2),
    "scale": (("x", "center", "scale"), 1),
    "poly": (("x", "degree", "raw"), 1),
    "bs": (("x", "df", "knots", "degree", "Boundary.knots"), 1),
    "ns": (("x", "df", "knots", "Boundary.knots"), 1),
}
FACTOR_CALLS = ("factor", "as.factor", "relevel")
_CONSTANTS = {"TRUE": 1.0, "FALSE": 0.0, "pi": np.pi}


def arguments(call: Node) -> dict[str, Node]:
    """Match a call's arguments to their names, as R does."""
    if call.value not in _SIGNATURES:
        raise DataError(
            f"A formula cannot call {call.value}().{checks.suggestion(call.value.removeprefix('np.'), _SIGNATURES)} "
            f"It may use {', '.join(sorted(_SIGNATURES, key=str.casefold))}."
        )
    names, required = _SIGNATURES[call.value]
    found = {arg.value: arg.args[0] for arg in call.args if arg.kind == "keyword"}
    free = [name for name in names if name not in found]
    found |= dict(zip(free, (arg for arg in call.args if arg.kind != "keyword"), strict=False))
    if len(found) < len(call.args) or not set(names[:required]) <= set(found) <= set(names):
        raise DataError(f"{call} has the wrong arguments; write {call.value}({', '.join(names)}).")
    return found


def check(node: Node) -> None:
    """Refuse, before any data are read, what is not arithmetic or a known function."""
    for part in node.walk():
        if part.kind == "call" and part.value != "c":
            arguments(part)
        elif part.kind in ("operator", "sign") and part.value not in _OPERATORS:
            raise DataError(f"{part.value!r} has no meaning inside {node}.")


@dataclass
class Evaluator:
    """Evaluates expressions on typed columns: floats, or objects for categories.

    Knots and centres missing from ``learned`` are taken from these rows and added to it.
    """

    columns: Mapping[str, Array]
    learned: dict[str, Array]

    def value(self, node: Node) -> Array:
        """Numbers (a matrix for a basis), or labels for a factor."""
        if node.kind == "name":
            return self.columns[node.value]
        if node.kind in ("number", "constant"):
            return np.array(_CONSTANTS[node.value] if node.kind == "constant" else float(node.value))
        if node.kind == "string":
            return np.array(node.value, dtype=object)
        if node.kind == "group":
            return self.value(node.args[0])
        if node.kind == "sign":
            return _OPERATORS[node.value](0.0, self.numbers(node.args[0]))
        if node.kind != "operator":
            return self._call(node, arguments(node))
        if node.value in ("==", "!=") and any(self.value(arg).dtype == object for arg in node.args):
            return np.asarray(_OPERATORS[node.value](*map(self.labels, node.args)), dtype=float)
        left, right = map(self.numbers, node.args)
        result = np.asarray(_OPERATORS[node.value](left, right), dtype=float)
        is_test = node.value in (*COMPARISONS, "&", "|")
        return np.where(np.isnan(left) | np.isnan(right), np.nan, result) if is_test else result

    def numbers(self, node: Node) -> Array:
        """The value of an expression that must be one number a row."""
        values = np.asarray(self.value(node))
        if values.dtype == object or values.ndim > 1:
            what = "holds categories" if values.dtype == object else "has several columns"
            raise DataError(f"{node} {what}, but one number a row is needed there.")
        return values

    def labels(self, node: Node) -> Array:
        """The value of an expression as categories."""
        values = np.asarray(self.value(node))
        if values.dtype == object:
            return values
        distinct, codes = np.unique(self.numbers(node), return_inverse=True)
        return np.asarray(np.array([cells.as_text(value) for value in distinct.tolist()], dtype=object)[codes], object)

    def _fixed(self, node: Node | None) -> Any:
        """An argument that is a number or c(...) of numbers, as an array; None if it was not given."""
        if node is None:
            return None
        if node.names():
            raise DataError(f"{node} must be a fixed number here, not a variable.")
        items = node.args if node.kind == "call" and node.value == "c" else (node,)
        return np.array([float(self.numbers(item)) for item in items])

    def _whole(self, args: Mapping[str, Node], name: str, default: int, minimum: int, maximum: int) -> int:
        given = self._fixed(args.get(name))
        if given is None:
            return default
        return checks.whole(name, given[0] if len(given) == 1 else list(given), minimum=minimum, maximum=maximum)

    def _call(self, call: Node, args: dict[str, Node]) -> Array:
        name = call.value
        if name == "I":
            return self.value(args["x"])
        if name in FACTOR_CALLS:
            return self.labels(args["x"])
        if name == "ifelse":
            test, yes, no = self.numbers(args["test"]), self.value(args["yes"]), self.value(args["no"])
            if np.dtype(object) in (yes.dtype, no.dtype):
                return np.where(test != 0, self.labels(args["yes"]), self.labels(args["no"]))
            return np.where(np.isnan(test), np.nan, np.where(test != 0, *map(self.numbers, (args["yes"], args["no"]))))
        x = self.numbers(args["x"])
        if name in _ELEMENTWISE:
            return _ELEMENTWISE[name](x)
        if name == "log":
            return np.log(x) / (np.log(self.numbers(args["base"])) if "base" in args else 1.0)
        if name in ("pmin", "pmax"):
            return (np.minimum if name == "pmin" else np.maximum)(x, self.numbers(args["y"]))
        if x.ndim == 0:
            raise DataError(f"{call} needs a variable as its first argument.")
        return self._learned_call(call, args, np.where(np.isfinite(x), x, np.nan))

    def _learned_call(self, call: Node, args: dict[str, Node], x: Array) -> Array:
        def learned(learn: Callable[..., Array], *options: Any) -> Array:
            if str(call) not in self.learned:
                if np.isnan(x).all():
                    raise DataError(f"{args['x']} has no finite value in these data.")
                self.learned[str(call)] = learn(x[~np.isnan(x)], *options)
            return self.learned[str(call)]

        if call.value == "scale":
            shift, spread = learned(bases.learn_scale, *(self._whole(args, k, 1, 0, 1) for k in ("center", "scale")))
            return (x - shift) / spread
        degree = self._whole(args, "degree", 1 if call.value == "poly" else 3, 1, 10)
        if call.value == "poly":
            if self._whole(args, "raw", 0, 0, 1):
                return x[:, None] ** np.arange(1, degree + 1)
            return bases.poly(x, learned(bases.learn_poly, degree))
        least = degree if call.value == "bs" else 1
        inner = self._whole(args, "df", least, least, bases.MAX_DF) - least
        knots = learned(bases.learn_knots, inner, *(self._fixed(args.get(k)) for k in ("knots", "Boundary.knots")))
        return bases.bs(x, knots, degree) if call.value == "bs" else bases.ns(x, knots)
