"""R's expression syntax, parsed into a tree. No text is ever handed to Python to run."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from demovar._base.errors import DataError

MAX_LENGTH = 2_000
MAX_DEPTH = 100

_NAME = r"(?:[^\W\d]|\.(?!\d))[\w.]*"
_TOKEN = re.compile(
    rf"""\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)L?|(?P<name>{_NAME})|`(?P<quoted>[^`]+)`
    |(?P<string>"[^"]*"|'[^']*')|(?P<symbol>\*\*|[<>=!]=|[-+*/^:~(),<>=&|]))""",
    re.VERBOSE,
)
COMPARISONS = ("<", ">", "<=", ">=", "==", "!=")
# R's order of precedence; a sign binds between ":" and "^".
_BINDING = {"~": 1, "|": 2, "&": 3, **dict.fromkeys(COMPARISONS, 4), "+": 5, "-": 5, "*": 6, "/": 6, ":": 7, "^": 9}
_SIGN = 8


@dataclass(frozen=True)
class Node:
    """A number, string, name, call, operator, sign, group or keyword argument, with its operands."""

    kind: str
    value: str = ""
    args: tuple["Node", ...] = ()

    def __str__(self) -> str:
        """The expression as R prints it, which is how its coefficient is named."""
        args = [str(arg) for arg in self.args]
        if self.kind == "name":
            return self.value if re.fullmatch(_NAME, self.value) else f"`{self.value}`"
        if self.kind == "string":
            return f"'{self.value}'" if '"' in self.value else f'"{self.value}"'
        if self.kind in ("call", "group"):
            return f"{self.value}({', '.join(args)})"
        if self.kind == "keyword":
            return f"{self.value} = {args[0]}"
        if self.kind == "operator":
            return (self.value if self.value in ("^", ":", "/") else f" {self.value} ").join(args)
        return self.value + "".join(args)

    def walk(self) -> Iterator["Node"]:
        """This node and all below it."""
        yield self
        for arg in self.args:
            yield from arg.walk()

    def names(self) -> list[str]:
        """The variables that it uses, in order of appearance."""
        return list(dict.fromkeys(node.value for node in self.walk() if node.kind == "name"))


def parse(source: str) -> Node:
    """Parse a formula or an arithmetic expression."""
    if not isinstance(source, str):
        raise DataError(f"A formula must be text, such as 'log(clutch) ~ log(mass)', not {type(source).__name__}.")
    if len(source) > MAX_LENGTH:
        raise DataError(f"The formula is longer than the limit of {MAX_LENGTH:,} characters.")
    parser = _Parser(source)
    tree = parser.expression(0, 0)
    parser.expect("")
    return tree


class _Parser:
    def __init__(self, source: str) -> None:
        self.source = source.strip()
        self.tokens: list[tuple[str, str]] = []
        position = 0
        while position < len(self.source):
            found = _TOKEN.match(self.source, position)
            if not found or not found.lastgroup:
                raise self.error(f"{self.source[position:].lstrip()[0]!r} has no meaning there")
            self.tokens.append((found.lastgroup, found[found.lastgroup]))
            position = found.end()
        self.tokens = [("symbol", ""), *(("symbol", "^") if t == ("symbol", "**") else t for t in self.tokens[::-1])]

    def error(self, problem: str) -> DataError:
        return DataError(
            f"Cannot read the formula {self.source[:200]!r}: {problem}. Write it as in R, such as "
            "log(clutch) ~ log(mass) + diet, with backticks round a name that holds spaces or symbols."
        )

    def take(self, symbol: str) -> bool:
        return self.tokens[-1] == ("symbol", symbol) and bool(self.tokens.pop())

    def expect(self, symbol: str) -> None:
        if not self.take(symbol):
            found = self.tokens[-1][1]
            raise self.error(f"{found!r} is out of place" if found else f"a {symbol!r} is missing")

    def expression(self, floor: int, depth: int) -> Node:
        left = self.operand(depth)
        while self.tokens[-1][0] == "symbol" and _BINDING.get(self.tokens[-1][1], 0) > floor:
            symbol = self.tokens.pop()[1]
            depth += 1
            right = self.expression(_BINDING[symbol] - (symbol == "^"), depth)
            left = Node("operator", symbol, (left, right))
        if _height(left) > MAX_DEPTH:
            raise self.error(f"it is nested more than {MAX_DEPTH} deep")
        return left

    def operand(self, depth: int) -> Node:
        if depth > MAX_DEPTH:
            raise self.error(f"it is nested more than {MAX_DEPTH} deep")
        kind, value = self.tokens.pop()
        if kind == "name" and self.take("("):
            args: list[Node] = []
            while not self.take(")"):
                if args:
                    self.expect("," if self.tokens[-1][1] else ")")
                args.append(self.argument(depth + 1))
            return Node("call", value, tuple(args))
        if kind == "name" and value in ("TRUE", "FALSE", "True", "False", "pi"):
            return Node("constant", value if value == "pi" else value.upper())
        if kind == "string":
            return Node(kind, value[1:-1])
        if kind != "symbol":
            return Node("name" if kind == "quoted" else kind, value)
        if value == "(":
            inner = self.expression(0, depth + 1)
            self.expect(")")
            return Node("group", "", (inner,))
        if value in ("-", "+", "~"):
            return Node("sign", value, (self.expression(1 if value == "~" else _SIGN, depth + 1),))
        raise self.error(f"{value!r} is out of place" if value else "it ends too soon")

    def argument(self, depth: int) -> Node:
        if self.tokens[-1][0] == "name" and self.tokens[-2] == ("symbol", "="):
            name = self.tokens.pop()[1]
            self.tokens.pop()
            return Node("keyword", name, (self.expression(0, depth),))
        return self.expression(0, depth)


def _height(node: Node) -> int:
    return 1 + max(map(_height, node.args), default=0)
