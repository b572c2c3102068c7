"""Finds the header and the start of the data, below whatever stands above them."""

import re
from collections import Counter
from typing import NamedTuple

from spaceid_ros.files.sources.table.cells import CLOCK, DATE, is_blank, is_value
from spaceid_ros.files.sources.table.units import quantities_of, split_header

Row = tuple[int, list[str]]  # its number from 1, and its cells
SAMPLE_ROWS = 400  # in which the data must begin
COMMENT = re.compile(r'\s*"?(#(?![A-Z/0]+[!?]|N/A)|%|//)+\s*')
_RUN = 3  # rows of data in a row, which a title or a list of details does not have
_ROWS_TO_JUDGE = 30  # that show which columns hold data


class Layout(NamedTuple):
    """A table's headers, which are empty where it has none, and the index of the first row below them."""

    headers: list[str]
    start: int
    width: int  # the number of cells that most rows have


def is_comment(cells: list[str]) -> bool:
    """Return whether a row is a comment."""
    return bool(COMMENT.match(cells[0]))


def find_layout(rows: list[list[str]], spaced: bool) -> Layout | None:
    """Return the layout of a table that begins with these rows, none of them empty, or None if they hold no data."""
    plain_rows = [row for row in rows if not is_comment(row)]
    last = [row for row in plain_rows[-_ROWS_TO_JUDGE:] if sum(map(is_value, row)) > 1]
    if not last:
        return None
    width = Counter(map(len, last)).most_common(1)[0][0]
    worded = {index for row in last for index in _named(row)}
    valued = {index for row in last for index, cell in enumerate(row) if is_value(cell)}
    numeric = valued | (set(range(width)) - worded)  # a sparse column may have had no value yet

    def is_data(row: list[str]) -> bool:
        return not is_comment(row) and sum(map(is_value, row)) > max(1, len(_named(row) & numeric))

    def is_header(row: list[str]) -> bool:
        return len(_named(row) & valued) >= max(2, len(valued) / 2)

    start = next((i for i in range(len(rows)) if all(map(is_data, rows[i : i + _RUN]))), len(rows))
    above = [_as_header(row, last[-1], spaced) for row in rows[:start]]
    named = [index for index, row in enumerate(above) if is_header(row) and not _is_units(row, above[:index])]
    named = [i for i in named if not is_comment(rows[i])] or [i for i in named if len(above[i]) == width]
    if not named:
        return Layout([], next((i for i, row in enumerate(rows) if is_data(row)), start), width)
    at = max(reversed(named), key=lambda index: len({above[index][column] for column in _named(above[index])}))
    headers = _with_groups(above[at], above[at - 1]) if at and not is_comment(rows[at - 1]) else above[at]
    for index in range(at + 1, start):
        if _is_units(above[index], above[:index]):
            units = [cell.strip("[]() ") for cell in above[index]] + [""] * len(headers)
            headers = [f"{name} [{u}]" if u.strip("-") else name for name, u in zip(headers, units, strict=False)]
            return Layout(headers, index + 1, width)
    return Layout(headers, at + 1, width)


def _named(row: list[str]) -> set[int]:
    return {index for index, cell in enumerate(row) if not is_blank(cell) and not is_value(cell)}


def _as_header(row: list[str], data: list[str], spaced: bool) -> list[str]:
    """A row's cells as names. Between spaces, a unit belongs to the name before it, and a date to its time."""
    cells = [" ".join(cell.split()) for cell in (COMMENT.sub("", row[0], 1) if is_comment(row) else row[0], *row[1:])]
    if not spaced or not any(cells):
        return cells
    cells = list(filter(None, cells))
    if not any(" " in cell for cell in row if cell[:1] != "[") and not cells[0].startswith(("[", "(")):
        cells = re.findall(r"\S+(?: [\[(][^\])]*[\])])?", " ".join(cells))
    if len(cells) == len(data) - 1 and DATE.fullmatch(data[0]) and CLOCK.match(data[1]):
        cells.insert(1, "")
    return cells


def _is_units(row: list[str], above: list[list[str]]) -> bool:
    """Whether a row gives the units of the names just above it."""
    filled = set(row) - {""}
    if not above or len(_named(above[-1])) < max(len(_named(row)), 2):
        return False
    units = [cell for cell in filled if cell == "-" or cell[0] in "[(" or (quantities_of(cell) and cell != "1")]
    return bool(units) and 2 * len(units) >= len(filled)


def _with_groups(names: list[str], groups: list[str]) -> list[str]:
    """The names, with what the row above adds to them: a group for those that repeat, and its unit."""
    if not any(groups[1:]):  # a title
        return names
    headers, group = [], ""
    for name, above in zip(names, groups + [""] * len(names), strict=False):
        group = above or group
        label, unit = split_header(group)
        header = f"{label} {name}".strip() if not name or names.count(name) > 1 else name
        inherits = quantities_of(unit) and not split_header(name)[1]
        headers.append(f"{header} [{unit}]" if inherits else header)
    return headers
