"""A summary's text as HTML, for notebooks and reports.

The HTML is read off the layout that ``text`` produces, so the two forms cannot disagree: indented
lines in columns are a table, lines that start with a dash are a list, and the rest is prose.
"""

import itertools
import re
from collections.abc import Iterator
from html import escape

_COLUMN = re.compile(r"\S+(?: \S+)*")
_UNBROKEN = 10  # "100 years" stays on one line


def to_html(summary: str, width: int) -> str:
    """Escaped HTML for text that was wrapped at ``width``."""
    blocks = re.split(r"\n\s*\n", summary.strip("\n"))
    return "\n".join(part for block in blocks if block.strip() for part in _parts(block.split("\n"), width))


def _parts(lines: list[str], width: int) -> Iterator[str]:
    kinds: list[str] = []
    for line in lines:
        previous = kinds[-1] if kinds else ""
        if line.startswith(" "):
            kinds.append("list" if previous == "list" else "table")
        else:  # wrapped prose may happen to start a line with a minus sign
            wrapped = previous == "prose" and len(lines[len(kinds) - 1]) + 2 > width
            kinds.append("list" if line.startswith("- ") and not wrapped else "prose")
    for kind, group in itertools.groupby(zip(kinds, lines, strict=True), key=lambda pair: pair[0]):
        run = [line for _, line in group]
        if kind == "table":
            yield _table(run)
        elif kind == "list":
            items = (re.split(r"\n *", item) for item in ("\n" + "\n".join(run)).split("\n- ")[1:])
            yield f"<ul>{''.join(f'<li>{_prose(item, 0)}</li>' for item in items)}</ul>"
        elif kinds[:2] == ["prose", "list"] and run == lines[:1]:
            yield f"<p><strong>{escape(run[0])}</strong></p>"
        else:
            yield f"<p>{_prose(run, width)}</p>"


def _prose(lines: list[str], width: int) -> str:
    """Undo the wrapping, but keep a break that came before the line was full."""
    joined = escape(lines[0])
    for before, line in itertools.pairwise(lines):
        if len(before) + 1 + len(line.split(" ")[0]) <= width:
            joined += "<br>"
        elif not re.search(r"\w-$", before):
            joined += " "
        joined += escape(line)
    return joined


def _table(lines: list[str]) -> str:
    """Columns lie between the runs of two or more positions that are blank in every line."""
    filled = "".join(" " if set(column) == {" "} else "x" for column in itertools.zip_longest(*lines, fillvalue=" "))
    spans = [found.span() for found in _COLUMN.finditer(filled)]
    if len(spans) < 2 or len(lines) < 2:
        return "<pre>" + escape("\n".join(lines)) + "</pre>"
    rows = [[line[start:stop].ljust(stop - start) for start, stop in spans] for line in lines]
    right = [all(cell[-1] != " " for cell in column if cell.strip()) for column in zip(*rows, strict=True)]
    right[0] = right[0] and any(row[0][0] == " " and row[0].strip() for row in rows)

    def row_html(row: list[str], tag: str) -> str:
        cells = []
        for cell, is_right in zip(row, right, strict=True):
            style = f"text-align:{'right' if is_right else 'left'}"
            if not is_right and cell.strip() and cell[0] == " ":
                style += ";padding-left:1.5em"
            if tag == "td" and " " in cell.strip() and len(cell.strip()) <= _UNBROKEN:
                style += ";white-space:nowrap"
            cells.append(f'<{tag} style="{style}">{escape(cell.strip())}</{tag}>')
        return f"<tr>{''.join(cells)}</tr>"

    body = "".join(row_html(row, "td") for row in rows[1:])
    table = f"<table><thead>{row_html(rows[0], 'th')}</thead><tbody>{body}</tbody></table>"
    return f'<div class="table" style="overflow-x:auto">{table}</div>'
