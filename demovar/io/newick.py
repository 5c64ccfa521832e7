"""Newick and NEXUS text to lists of nodes, without recursion, so that a ladder reads like any other tree."""

import math
import re
import sys
from dataclasses import dataclass

import numpy as np

from demovar._base.errors import DataError

MAX_TIPS = 1_000_000
MAX_DEPTH = 100_000
MAX_TREES = 10_000
MAX_TOTAL_TIPS = 5_000_000

# A comment, which may hold others, or a quoted label. An apostrophe inside a bare word opens nothing.
_SET_ASIDE = re.compile(
    r"""\[(?:[^\[\]]++|\[[^\[\]]*+\])*+\]|(?<![^\s(),=;\]])(?:'(?:[^']++|'')*+'|"[^"]*+")""",
)
_PUNCTUATION = re.compile(r"([(),])")
_HELD = "\0"  # stands for a quoted label; decoded text never holds it


@dataclass
class Nodes:
    """One tree with each parent before its children. A missing length is NaN, and the root's parent is -1."""

    title: str
    parent: list[int]
    length: list[float]
    label: list[str]
    unrooted: bool = False


def parse_trees(text: str, name: str) -> list[Nodes]:
    """Every tree in a Newick or NEXUS text. ``name`` is for messages."""
    quoted: list[str] = []
    unrooted = False

    def set_aside(found: re.Match[str]) -> str:
        nonlocal unrooted
        if found[0][0] == "[":
            unrooted = unrooted or found[0] in ("[&U]", "[&u]")
            return ""
        quoted.append(found[0][1:-1].replace("''", "'"))
        return f"{_HELD}{len(quoted) - 1}"

    def label(word: str) -> str:
        if word[:1] == _HELD and word[1:].isdecimal():
            return quoted[int(word[1:])]
        if _HELD in word or word[:1] in ("'", '"'):
            shown = re.sub(_HELD + r"\d+", "'...'", word)[:60]
            raise DataError(f"{name}: the quotes round {shown!r} do not match. Quote a whole name, as 'Ross''s goose'.")
        return word

    bare = _SET_ASIDE.sub(set_aside, text) if any(mark in text for mark in "['\"") else text
    if "[" in bare or "]" in bare:
        raise DataError(f"{name} has a square bracket without its partner. Close the comment, or quote the name.")
    if bare.count(",") > MAX_TOTAL_TIPS or bare.count(";") > 2 * MAX_TREES or bare.count("(") > 2 * MAX_TOTAL_TIPS:
        raise DataError(
            f"{name} is past the limit of {MAX_TREES:,} trees or {MAX_TOTAL_TIPS:,} tips in all. Keep fewer trees, "
            "or prune them to your species."
        )
    bare = bare.strip()
    if bare[:6].upper() == "#NEXUS":
        statements = _nexus(bare[6:])
    else:
        statements = [("", part, {}) for part in bare.split(";") if part.strip()]
    if not statements or not statements[0][1].lstrip().startswith("("):
        raise DataError(f"{name} holds no tree. It must be Newick, such as ((A:1,B:1):1,C:2); or NEXUS with trees.")
    if len(statements) > MAX_TREES:
        raise DataError(f"{name} holds more than the limit of {MAX_TREES:,} trees. Keep fewer.")
    trees = []
    for number, (title, newick, translation) in enumerate(statements, 1):
        parent, length, words = _newick(newick, name if len(statements) == 1 else f"{name}, tree {number}")
        if translation:
            inner = set(parent)
            by_key = {label(key): value for key, value in translation.items()}
            words = [word if i in inner else by_key.get(label(word), word) for i, word in enumerate(words)]
        trees.append(Nodes(label(title), parent, length, [sys.intern(label(word)) for word in words], unrooted))
    return trees


def _nexus(text: str) -> list[tuple[str, str, dict[str, str]]]:
    """Each tree's title, its Newick and the names that its tips' keys stand for."""
    found, block = [], ""
    translation: dict[str, str] = {}
    numbered: dict[str, str] = {}
    for statement in text.split(";"):
        command, rest = [*statement.split(None, 1), "", ""][:2]
        command = command.casefold()
        if command in ("begin", "end", "endblock"):
            block, translation = rest.strip().casefold(), {}
        elif command == "taxlabels":
            numbered = {str(i): word for i, word in enumerate(rest.split(), 1)}
            numbered = {} if set(numbered) & set(numbered.values()) else numbered
        elif block == "trees" and command == "translate":
            pairs = (item.split(None, 1) for item in rest.split(","))
            translation = {pair[0]: pair[1].strip() for pair in pairs if len(pair) == 2}
        elif block == "trees" and command in ("tree", "utree"):
            title, _, newick = rest.partition("=")
            found.append((title.strip("* \t\r\n"), newick, translation or numbered))
    return found


def _check_size(text: str, name: str) -> None:
    if text.count(",") >= MAX_TIPS or text.count("(") > 2 * MAX_TIPS:
        raise DataError(f"{name} has more than the limit of {MAX_TIPS:,} tips. Prune it to your species.")
    if text.count("(") > MAX_DEPTH:
        codes = np.frombuffer(text.encode(errors="replace"), dtype=np.uint8)
        brackets = codes[(codes == ord("(")) | (codes == ord(")"))]
        if np.cumsum(np.where(brackets == ord("("), 1, -1)).max() > MAX_DEPTH:
            raise DataError(f"{name} is nested deeper than the limit of {MAX_DEPTH:,} levels. Prune it.")
    if text.count("(") != text.count(")"):
        raise DataError(
            f"{name} has {text.count('('):,} opening and {text.count(')'):,} closing parentheses. "
            "It may be cut short; export it again."
        )


def _newick(text: str, name: str) -> tuple[list[int], list[float], list[str]]:
    _check_size(text, name)
    parts = _PUNCTUATION.split(text.replace("\r", "").replace("\n", ""))  # some programs wrap lines inside a word
    parent, length, words, node = [-1], [math.nan], [""], 0

    def error(i: int, problem: str) -> DataError:
        near = "".join(parts[max(i - 4, 0) : i + 4]).replace(_HELD, "#").strip()[:80]
        return DataError(f"{name} is not valid Newick near {near!r}: {problem}")

    for i in range(0, len(parts), 2):
        word, colon, number = parts[i].partition(":")
        mark = parts[i + 1] if i + 1 < len(parts) else ""
        if mark == "(":
            if parts[i].strip() or (i and parts[i - 1] == ")"):
                raise error(i, "a comma or semicolon is missing, or a name with parentheses needs quotes.")
            above = node
        else:
            words[node], above = word.strip(), parent[node]
            if colon and number.strip():
                try:
                    length[node] = float(number) if "_" not in number else math.nan
                except ValueError:
                    length[node] = math.nan
                if not math.isfinite(length[node]):
                    raise error(i, f"{number.strip()[:30]!r} is not a branch length.")
            if mark and above < 0:
                raise error(i, "the tree is already closed. End each tree with a semicolon.")
        if mark == ")":
            node = above
        elif mark:
            node = len(parent)
            parent.append(above)
            length.append(math.nan)
            words.append("")
    return parent, length, words
