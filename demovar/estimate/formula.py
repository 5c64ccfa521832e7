"""R-style formulas and the design matrices they describe.

::

    formula = Formula("log(clutch) ~ ns(mass, 3) + diet")
    table = table.take(formula.complete(table))   # the caller names the rows it drops
    design = formula.design(table)                # learns levels and knots; a Record
    y, x = design.response(table), design.matrix(table)
    design.matrix({"mass": mesh, "diet": "fish"})  # the same columns for new data

Terms are ordered, coded (treatment contrasts) and named as in R's ``model.matrix``.
"""

import itertools
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from demovar._base import checks
from demovar._base.arrays import Array
from demovar._base.errors import DataError
from demovar._base.record import Record
from demovar.estimate import evaluation
from demovar.estimate.evaluation import Evaluator
from demovar.estimate.expression import Node, parse
from demovar.io import cells
from demovar.io.table import Data, Table, as_table

INTERCEPT = "(Intercept)"
MAX_COLUMNS = 200
MAX_CELLS = 100_000_000

Term: TypeAlias = tuple[Node, ...]
Values: TypeAlias = Data | Mapping[str, Any]


@dataclass(frozen=True)
class Formula(Record):
    """A parsed formula: ``y ~ terms``, ``~ terms`` or just ``terms``. Bad text raises at once."""

    text: str

    def __post_init__(self) -> None:
        for node in self._nodes(response=True):
            evaluation.check(node)
            if not node.names():
                raise DataError(f"{node} uses no column of the data.")

    def __str__(self) -> str:
        return f"{self.response or ''} ~ {self._sides[1]}".lstrip()

    @cached_property
    def _sides(self) -> tuple[Node | None, Node]:
        tree = parse(self.text)
        if tree.value != "~" or tree.kind not in ("operator", "sign"):
            return None, tree
        return tree.args[0] if len(tree.args) == 2 else None, tree.args[-1]

    @cached_property
    def _expanded(self) -> tuple[list[Term], bool]:
        switches = [True]
        terms = _expand(self._sides[1], switches, True)
        order = list(self._sides[1].walk())
        return sorted((tuple(sorted(term, key=order.index)) for term in terms), key=len), switches[-1]

    def _nodes(self, response: bool) -> list[Node]:
        left = [self._sides[0]] if response and self._sides[0] else []
        return list(dict.fromkeys([*left, *itertools.chain(*self._expanded[0])]))

    @property
    def response(self) -> str | None:
        """The left side as R prints it, or None."""
        return str(self._sides[0]) if self._sides[0] else None

    @property
    def terms(self) -> list[str]:
        """The terms on the right, without the intercept."""
        return [":".join(map(str, term)) for term in self._expanded[0]]

    @property
    def intercept(self) -> bool:
        """Whether the model has an intercept."""
        return self._expanded[1]

    @property
    def variables(self) -> list[str]:
        """The variables used on either side, as the formula spells them."""
        return _names(self._nodes(response=True))

    @property
    def predictors(self) -> list[str]:
        """The variables used on the right."""
        return _names(self._nodes(response=False))

    @property
    def response_variables(self) -> list[str]:
        """The variables used on the left."""
        return self._sides[0].names() if self._sides[0] else []

    @property
    def factor_variables(self) -> set[str]:
        """The variables that the formula itself declares to be factors."""
        return _declared(self._nodes(response=True))

    def frame(self, data: Values) -> pd.DataFrame:
        """The variables as typed columns: floats with NaN for missing, or categories."""
        return pd.DataFrame(_read(_source(data), self._nodes(response=True), None))

    def complete(self, data: Values) -> Array:
        """Which rows have a value for every variable."""
        source = _source(data)
        return _present(_read(source, self._nodes(response=True), None), _length(source))

    def design(self, data: Values) -> "Design":
        """Learn the factor levels, knots and centres from the complete rows of ``data``."""
        source, nodes = _source(data), self._nodes(response=True)
        columns = _read(source, nodes, None)
        present = _present(columns, _length(source))
        if not present.any():
            raise DataError(f"No row has a value for all of {', '.join(self.variables)}.")
        learned: dict[str, Array] = {}
        values = _evaluate(source, nodes, columns, present, learned)
        right = self._nodes(response=False)
        levels = {str(n): _levels(n, values[n], columns) for n in right if values[n].dtype == object}
        categorical = [name for name, column in columns.items() if isinstance(column, pd.Categorical)]
        design = Design(self, [], [], categorical, levels, learned)
        blocks = design._blocks({node: value[:1] for node, value in values.items()}, 1)
        if not blocks:
            raise DataError(f"The formula {self} has neither terms nor an intercept.")
        return replace(
            design,
            names=[name for _, names, _ in blocks for name in names],
            terms=[term for term, names, _ in blocks for _ in names],
        )


@dataclass(frozen=True, eq=False)
class Design(Record):
    """A formula with the levels and knots of the data it was fitted to.

    Attributes
    ----------
    names, terms : list of str
        For each column of the matrix, its name and the term that it belongs to.
    categorical : list of str
        The variables that are read as categories.
    levels : dict
        The levels of each factor, the baseline first.
    learned : dict
        The knots or centres of each call that has them.
    """

    formula: Formula
    names: list[str]
    terms: list[str]
    categorical: list[str]
    levels: dict[str, list[str]]
    learned: dict[str, Array]

    def matrix(self, data: Values) -> Array:
        """The design matrix for a table, or for a mapping of arrays and scalars, which is the fast path.

        A row that lacks a predictor is all NaN. A value that is not finite, such as log(0), is refused.
        """
        values, present = self._values(data, self.formula._nodes(response=False))
        if len(present) * len(self.names) > MAX_CELLS:
            raise DataError(f"{self.formula} would need more than {MAX_CELLS:,} numbers for these data. Simplify it.")
        matrix = np.full((len(present), len(self.names)), np.nan)
        matrix[present] = np.hstack([block for _, _, block in self._blocks(values, int(present.sum()))])
        return matrix

    def response(self, data: Values) -> Array:
        """The left side for each row, with NaN for missing."""
        node = self.formula._sides[0]
        if node is None:
            raise DataError(f"The formula {self.formula} has no response. Write it as response ~ predictors.")
        values, present = self._values(data, [node])
        if values[node].dtype == object or values[node].ndim > 1:
            raise DataError(f"The response {node} must be one number a row, but it holds text or several columns.")
        response = np.full(len(present), np.nan)
        response[present] = values[node]
        return response

    def _values(self, data: Values, nodes: list[Node]) -> tuple[dict[Node, Array], Array]:
        source = _source(data)
        columns = _read(source, nodes, self.categorical)
        present = _present(columns, _length(source))
        return _evaluate(source, nodes, columns, present, self.learned), present

    def _blocks(self, values: Mapping[Node, Array], n: int) -> list[tuple[str, list[str], Array]]:
        """Each term's label, column names and columns."""
        terms, spanned = self.formula._expanded
        blocks = [(INTERCEPT, [INTERCEPT], np.ones((n, 1)))] if spanned else []
        for i, (label, term) in enumerate(zip(self.formula.terms, terms, strict=True)):
            parts = []
            for node in term:
                # A factor drops its baseline only where the model already holds the term without it.
                rest = set(term) - {node}
                contrast = not rest or any(rest <= set(earlier) for earlier in terms[:i])
                if str(node) in self.levels and not spanned:
                    contrast, spanned = False, True
                parts.append(self._columns(node, values[node], contrast))
            if sum(len(b[1]) for b in blocks) + math.prod(len(part[0]) for part in parts) > MAX_COLUMNS:
                raise DataError(f"With {label}, the formula has more than {MAX_COLUMNS} coefficients. Simplify it.")
            names, block = parts[0]
            for more, columns in parts[1:]:
                names = [f"{first}:{second}" for second in more for first in names]
                block = (columns[:, :, None] * block[:, None, :]).reshape(n, len(names))
            blocks.append((label, names, block))
        return blocks

    def _columns(self, node: Node, value: Array, contrast: bool) -> tuple[list[str], Array]:
        if (levels := self.levels.get(str(node))) is not None:
            codes = pd.Index(levels, dtype=object).get_indexer(pd.Index(value, dtype=object))
            if (codes < 0).any():
                raise DataError(f"{node} is {value[codes < 0][0]!r}, but the fit knows only {', '.join(levels)}.")
            return [f"{node}{level}" for level in levels[contrast:]], np.eye(len(levels))[codes, int(contrast) :]
        if value.ndim == 1 or value.shape[1] == 1:
            return [str(node)], value.reshape(-1, 1)
        return [f"{node}{k + 1}" for k in range(value.shape[1])], value


def _expand(node: Node, switches: list[bool], adding: bool) -> list[frozenset[Node]]:
    """The terms that the formula operators give. Each ``1`` or ``0`` appends to ``switches``."""
    if node.kind == "group":
        return _expand(node.args[0], switches, adding)
    if node.kind == "number" and node.value in ("0", "1"):
        switches.append((node.value == "1") == adding)
        return []
    if node.kind in ("name", "call") and node.names() and node.value != ".":
        return [frozenset([node])]
    if node.kind not in ("operator", "sign") or node.value not in ("+", "-", "*", ":", "^"):
        remedy = {
            ".": "Name each predictor.",
            "/": f"Write I({node}) for a ratio, or a + a:b for nesting.",
            "|": "Random effects are not written in the formula.",
            "~": "Use one ~ only.",
        }.get(node.value, "A term is a column or a function of columns; put arithmetic inside I().")
        raise DataError(f"{node} cannot be a term of a formula. {remedy}")
    left = _expand(node.args[0], switches, adding) if node.kind == "operator" else []
    if node.value == "^":
        # R silently reads x^2 as x, which nobody means.
        if len(left) < 2 or not node.args[1].value.isdecimal() or node.args[1].kind != "number":
            raise DataError(f"In a formula ^ crosses terms, as in (a + b)^2. For a power, write I({node}).")
        terms = left
        for _ in range(min(int(node.args[1].value), len(left)) - 1):
            terms = _distinct([a | b for a in terms for b in left])
        return terms
    right = _expand(node.args[-1], switches, adding != (node.value == "-"))
    if node.value == "-":
        return [term for term in left if term not in right]
    if node.value != "+" and not (left and right):
        raise DataError(f"{node} cannot be a term of a formula. For arithmetic, write I({node}).")
    crossed = [] if node.value == "+" else [a | b for a in left for b in right]
    return _distinct(crossed if node.value == ":" else [*left, *right, *crossed])


def _distinct(terms: list[frozenset[Node]]) -> list[frozenset[Node]]:
    if len(distinct := list(dict.fromkeys(terms))) > MAX_COLUMNS:
        raise DataError(f"The formula has more than {MAX_COLUMNS} terms. Simplify it.")
    return distinct


def _names(nodes: list[Node]) -> list[str]:
    return list(dict.fromkeys(name for node in nodes for name in node.names()))


def _declared(nodes: list[Node]) -> set[str]:
    calls = (part for node in nodes for part in node.walk() if part.kind == "call")
    firsts = (evaluation.arguments(call)["x"] for call in calls if call.value in evaluation.FACTOR_CALLS)
    return {first.value for first in firsts if first.kind == "name"}


def _source(data: Values) -> Table | dict[str, Array]:
    if not isinstance(data, Mapping):
        return as_table(data)
    try:
        arrays = np.broadcast_arrays(*(np.ravel(values) for values in data.values()))
    except ValueError:
        raise DataError(f"The values of {', '.join(map(str, data))} differ in length.") from None
    return dict(zip(data, arrays, strict=True))


def _length(source: Table | dict[str, Array]) -> int:
    return len(source) if isinstance(source, Table) else max(map(len, source.values()), default=1)


def _present(columns: Mapping[str, Any], n: int) -> Array:
    return np.logical_and.reduce([np.ones(n, dtype=bool), *(~pd.isna(column) for column in columns.values())])


def _read(source: Table | dict[str, Array], nodes: list[Node], categorical: Collection[str] | None) -> dict[str, Any]:
    """Each variable as floats or a Categorical: as ``categorical`` says, or else as its cells suggest."""
    asked = _declared(nodes) if categorical is None else set()
    columns: dict[str, Any] = {}
    for name in _names(nodes):
        if isinstance(source, Table):
            table = source
        elif name not in source:
            raise DataError(f"The formula needs a value of {name}.{checks.suggestion(name, map(str, source))}")
        elif source[name].dtype.kind in "iuf" and name not in (categorical or ()):
            columns[name] = source[name].astype(float)
            continue
        else:
            table = as_table(pd.DataFrame({name: source[name]}))
        if _is_categorical(table, name, name in asked) if categorical is None else name in categorical:
            columns[name] = _categories(table, name)
        else:
            columns[name] = table.flags(name) if _is_logical(table, name) else table.numbers(name)
    return columns


def _words(table: Table, name: str) -> list[str]:
    numeric = table.raw[table.column(name)].dtype.kind in "iuf"
    return [] if numeric else [word for word in pd.unique(table.labels(name)) if word is not None]


def _is_logical(table: Table, name: str) -> bool:
    return bool(words := _words(table, name)) and {word.casefold() for word in words} <= {"true", "false"}


def _is_categorical(table: Table, name: str, asked: bool) -> bool:
    if isinstance(table.raw[table.column(name)].dtype, pd.CategoricalDtype):
        return True
    numbers = [cells.is_number(word) for word in _words(table, name)]
    # Numbers with a stray word are a slip, to be refused by row, and not a factor with many levels.
    return not all(numbers) and not _is_logical(table, name) and (asked or 2 * sum(numbers) < len(numbers))


def _categories(table: Table, name: str) -> pd.Categorical:
    dtype, order = table.raw[table.column(name)].dtype, _sorted(_words(table, name) or table.labels(name))
    if isinstance(dtype, pd.CategoricalDtype):
        order = list(dict.fromkeys([*(cells.as_text(level).strip() for level in dtype.categories), *order]))
    return pd.Categorical(table.labels(name), categories=order)


def _sorted(labels: Any) -> list[str]:
    distinct = {label for label in labels if label is not None}
    try:
        return sorted(distinct, key=lambda label: (float(label), label))
    except ValueError:
        return sorted(distinct, key=lambda label: (label.casefold(), label.swapcase()))


def _levels(node: Node, labels: Array, columns: Mapping[str, Any]) -> list[str]:
    levels = _sorted(pd.unique(labels))
    if len(levels) > MAX_COLUMNS:
        raise DataError(f"{node} has {len(levels):,} categories, more than the limit of {MAX_COLUMNS}.")
    if len(levels) < 2:
        raise DataError(f"{node} is {levels[0]!r} in every row used, so it has no effect to estimate. Leave it out.")
    given = list(getattr(columns[node.names()[0]], "categories", ()))
    if set(levels) <= set(given):
        levels.sort(key=given.index)
    if node.kind == "call" and node.value == "relevel":
        baseline = evaluation.arguments(node)["ref"].value
        if baseline not in levels:
            raise DataError(f"{node}: ref must be one of {', '.join(levels)}.")
        levels.sort(key=lambda level: level != baseline)
    return levels


def _evaluate(
    source: Table | dict[str, Array],
    nodes: list[Node],
    columns: Mapping[str, Any],
    present: Array,
    learned: dict[str, Array],
) -> dict[Node, Array]:
    """Each node's value on the ``present`` rows."""
    kept = {name: np.asarray(column)[present] for name, column in columns.items()}
    evaluator, values = Evaluator(kept, learned), {}
    for node in nodes:
        with np.errstate(all="ignore"):
            values[node] = value = evaluator.value(node)
        if value.dtype != object and not (finite := np.isfinite(value)).all():
            bad = np.zeros(len(present), dtype=bool)
            bad[present] = ~finite.reshape(len(value), -1).all(axis=1)
            name = node.names()[0]
            problem = f"gives no finite value of {node}. Correct it, leave the row out or change the formula."
            if isinstance(source, Table):
                source.refuse(bad, source.column(name), problem)
            raise DataError(f"{name} = {np.asarray(columns[name])[bad][0]} {problem}")
    return values
