"""A table's columns as text, for the PDF and the terminal alike."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from math import isfinite
from numbers import Real
from textwrap import fill
from typing import Any

import numpy as np

from stancheck.report.blocks import Block, Bullets, Callout, Heading, Table, Text
from stancheck.report.numbers import MISSING, decimals_for, fixed, number

_LINE = 100
_NUMERIC = re.compile(rf"[<>≤≥≈ ]*[-+−]?[\d.∞][-+\d.,e±%×() ]*(s|ms|min|h)?|{MISSING}|")


@dataclass(frozen=True)
class Column:
    heading: str
    cells: list[str]
    numeric: bool


def columns_of(table: Table) -> list[Column]:
    """Cut to the table's `most_rows`."""
    if len({len(values) for values in table.columns.values()}) > 1:
        raise ValueError(f"The columns {', '.join(table.columns)} differ in length.")
    made = []
    for heading, values in table.columns.items():
        cells = _cells(list(values)[: table.most_rows])
        made.append(Column(str(heading), cells, all(map(_NUMERIC.fullmatch, cells))))
    return made


def caption_of(table: Table) -> str:
    rows = max(map(len, table.columns.values()), default=0)
    cut = f" The first {table.most_rows} of {rows:,} rows are shown." * (rows > table.most_rows)
    return f"{table.caption}{cut}".strip()


def as_text(blocks: Sequence[Block]) -> str:
    """The words and the tables, for the terminal."""
    return "\n\n".join(filter(None, map(_plain, blocks)))


def _plain(block: Block) -> str:
    match block:
        case Table():
            return _aligned(block)
        case Text(text) | Heading(text):
            return fill(text, _LINE)
        case Callout(title, text):
            return fill(f"{title}: {text}", _LINE)
        case Bullets(items):
            return "\n".join(fill(f"- {item}", _LINE, subsequent_indent="  ") for item in items)
    return ""


def _aligned(table: Table) -> str:
    padded = []
    for column in columns_of(table):
        width = max(map(len, [column.heading, *column.cells]))
        pad = str.rjust if column.numeric else str.ljust
        padded.append([pad(cell, width) for cell in (column.heading, "-" * width, *column.cells)])
    lines = ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]
    return "\n".join(filter(None, [*lines, fill(caption_of(table), _LINE)]))


def _cells(values: Sequence[Any]) -> list[str]:
    decimals = _shared_decimals([float(v) for v in values if isinstance(v, Real) and isfinite(v)])

    def cell(value: Any) -> str:
        if isinstance(value, bool | np.bool_):
            return "yes" if value else "no"
        if not isinstance(value, Real):
            return MISSING if value is None else str(value)
        if decimals is None or not isfinite(value):
            return number(float(value), 4 if abs(float(value)) >= 1 else 3)
        return fixed(float(value), decimals)

    return [cell(value) for value in values]


def _shared_decimals(values: Sequence[float]) -> int | None:
    """Those that suit a whole column, or None where its sizes are too far apart."""
    sizes = [abs(value) for value in values if value]
    if not sizes or max(sizes) >= 1e9:
        return None
    usual = decimals_for(max(sizes), 4 if max(sizes) >= 1 else 3)
    needed = max(usual, decimals_for(min(sizes), 2))
    if needed > min(usual + 2, 6):
        return None
    exact = (d for d in range(needed) if all(round(size, d) == size for size in sizes))
    return next(exact, needed)
