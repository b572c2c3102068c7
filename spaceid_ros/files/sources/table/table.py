"""One table: its columns by name, as numbers in SI units."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import chain, filterfalse, islice

import numpy as np

from spaceid_ros.errors import InputError, unknown
from spaceid_ros.files.sources.table import cells
from spaceid_ros.files.sources.table.layout import SAMPLE_ROWS, Layout, Row, find_layout, is_comment
from spaceid_ros.files.sources.table.units import UNITS, plain, spelling, split_header, unit_in_name, words

_BATCH = 10_000  # rows that are held as separate cells, which take ten times the memory of their text
_BETWEEN = "\0"  # joins the cells of a column, and is in none
_ROWS_TO_COMPARE = 20  # that show how long the last cell of a whole line is
_MARKS = {"point": ".", "comma": ","}


class NoTableError(InputError):
    """A file or a sheet holds no rows of data, as notes do not."""


class Table:
    """A table's cells, kept as text until they are asked for. `warn` hears of every row and cell that is left out.

    `separator` is empty for a sheet, whose rows may end early. A last line that has no end may have been cut.
    """

    def __init__(
        self, name: str, rows: Iterable[Row], warn: Callable[[str], None], separator: str = "", ends_whole: bool = True
    ) -> None:
        self.name = name
        self.warn = warn
        filled = (row for row in rows if "".join(row[1]).strip())
        sample = list(islice(filled, SAMPLE_ROWS))
        layout = find_layout([row for _, row in sample], spaced=separator == " ")
        if layout is None:
            raise NoTableError(f"'{name}' has no rows with a time and a number among its first {SAMPLE_ROWS}.")
        width = max(len(layout.headers), layout.width, *(len(row) for _, row in sample if not separator))
        self.headers = layout.headers + [""] * (width - len(layout.headers))
        self._check_width(layout, [row for _, row in sample[layout.start :] if len(row) == layout.width], separator)
        body = self._whole(chain(sample[layout.start :], filled), layout.width if separator else 0)
        numbers: list[int] = []
        pieces = []
        while batch := list(islice(body, _BATCH)):
            numbers += [number for number, _ in batch]
            pieces.append([_BETWEEN.join(column) for column in zip(*(row for _, row in batch), strict=True)])
        if not numbers:
            raise NoTableError(f"'{name}' has no row with a cell for each of its {width} columns.")
        self._texts = [_BETWEEN.join(column) for column in zip(*pieces, strict=True)]
        self.rows = np.array(numbers)  # the number of each row in the file
        if not ends_whole and self._last_cell_is_cut(layout.width - 1):
            self.left_out(self.rows[-1:], "cut short")
            self.rows = self.rows[:-1]
            self._texts = [text.rpartition(_BETWEEN)[0] for text in self._texts]

    def left_out(self, rows: Sequence[int] | np.ndarray, why: str) -> None:
        """Say how many rows are left out for this reason, and which is the first."""
        if len(rows):
            count = f"row {rows[0]} is" if len(rows) == 1 else f"{len(rows)} rows, from row {rows[0]} on, are"
            self.warn(f"'{self.name}': {count} left out: {why}.")

    def label(self, column: int) -> str:
        """Return what names a column in the settings: its header, or its number from 1."""
        header = self.headers[column]
        return header if header and list(map(plain, self.headers)).count(plain(header)) == 1 else str(column + 1)

    def where(self, column: int) -> str:
        """Return the start of a message about a column."""
        return f"'{self.name}', column '{self.label(column)}'"

    def find(self, name: str, setting: str) -> int:
        """Return the index of the column that a setting names: by its header, with or without the unit, or number."""
        bare = [split_header(header)[0] for header in self.headers]
        shortened = ([words(unit_in_name(each, quantity)[0]) for quantity in UNITS] for each in bare)
        tests: list[Iterable[bool]] = [
            (header == name for header in self.headers),
            (plain(name) in (plain(header), plain(each)) for header, each in zip(self.headers, bare, strict=True)),
            (name == str(index + 1) for index in range(len(bare))),
            (bool(words(name)) and name.isascii() and words(name) == words(each) for each in bare),
            (bool(words(name)) and name.isascii() and words(name) in each for each in shortened),
        ]
        for test in tests:
            found = [index for index, passed in enumerate(test) if passed]
            if len(found) == 1:
                return found[0]
            if found:
                listed = " and ".join(f"{index + 1} ('{self.headers[index]}')" for index in found)
                raise InputError(
                    f"In '{self.name}', '{name}' matches the columns {listed}. "
                    f"Give the whole header or the number in '{setting}'."
                )
        raise unknown(f"column of '{self.name}' in '{setting}':", name, map(self.label, range(len(bare))))

    def cells(self, column: int) -> list[str]:
        """Return the text of a column's cells."""
        return self._texts[column].split(_BETWEEN)

    def examples(self, column: int) -> list[str]:
        """Return a column's first few cells that are not blank."""
        texts = (match[0].strip() for match in re.finditer(f"[^{_BETWEEN}]+", self._texts[column]))
        return list(islice(filterfalse(cells.is_blank, texts), _ROWS_TO_COMPARE))

    def unit(self, column: int, quantity: str = "") -> str:
        """Return the unit that a column's first cells or its header give, or nothing."""
        matches = filter(None, (cells.NUMBER.fullmatch(cells.tidy(cell)) for cell in self.examples(column)))
        return next((match["unit"] for match in matches if match["unit"]), "") or self._header_unit(column, quantity)

    def numbers(
        self, column: int, quantity: str, setting: str, unit: str = "", decimal: str = "", count: int = 1
    ) -> np.ndarray:
        """Return a column in SI units, with NaN where it has no number. Each cell is a list of `count` numbers.

        `unit` is the value of `setting`, and overrules the table. `decimal` is that of `log.decimal`.
        """
        texts = self.cells(column) if count == 1 else self._items(column, count)
        mark = _MARKS.get(decimal) or self._decimal_mark(column, texts)
        default = unit or self._header_unit(column, quantity)
        try:
            if mark != "." or "_" in self._texts[column]:  # Python would read 22_7 as 227
                raise ValueError
            values = np.array([text or "nan" for text in texts], float) * self._size(column, default, quantity, setting)
        except ValueError:
            read = {text: each for text in set(texts) if (each := cells.number(text, mark))}
            beside = {own for _, own in read.values() if own}
            if beside and not default:  # among numbers with units, one without has lost it
                read = {text: each for text, each in read.items() if each[1] or not each[0]}
            owns = sorted({own for _, own in read.values()})
            sizes = {own: self._size(column, unit or own or default, quantity, setting) for own in owns}
            known = {text: value * sizes[own] for text, (value, own) in read.items()}
            values = np.array([known.get(text, np.nan) for text in texts])
        values[np.isinf(values)] = np.nan
        bad = [index for index in np.flatnonzero(np.isnan(values)) if not cells.is_blank(texts[index])]
        if np.isnan(values).all() or len(bad) > np.isfinite(values).sum():
            example = f": row {self.rows[bad[0] // count]} has '{texts[bad[0]][:40]}'" if bad else ""
            raise InputError(f"{self.where(column)} does not hold numbers{example}.")
        if bad:
            why = f"'{self.label(column)}' has no number, but '{texts[bad[0]][:40]}'"
            self.left_out(self.rows[np.unique(np.array(bad) // count)], why)
        return values.reshape(-1, count)

    def _header_unit(self, column: int, quantity: str) -> str:
        name, unit = split_header(self.headers[column])
        return unit or unit_in_name(name, quantity)[1]

    def _size(self, column: int, unit: str, quantity: str, setting: str) -> float:
        sizes = UNITS[quantity]
        if unit and spelling(unit) not in sizes:
            choices = ", ".join(sizes)
            raise InputError(
                f"{self.where(column)} is in '{unit}', which is no known unit of {quantity}. "
                f"If it is the right column, set '{setting}' to one of: {choices}."
            )
        return sizes[spelling(unit)] if unit else 1.0

    def _items(self, column: int, count: int) -> list[str]:
        lists = [[""] * count if cells.is_blank(cell) else cells.items(cell) for cell in self.cells(column)]
        odd = [index for index, each in enumerate(lists) if len(each) != count]
        if 2 * len(odd) > sum(map(any, lists)):
            found = len(lists[odd[0]])
            raise InputError(
                f"{self.where(column)} must hold lists of {count}, but row {self.rows[odd[0]]} has {found}."
            )
        self.left_out(self.rows[odd], f"'{self.label(column)}' has no list of {count}")
        return [item for each in lists for item in (each if len(each) == count else [""] * count)]

    @cached_property
    def _marks_of_all(self) -> set[str]:
        return cells.decimal_marks(cell for column in range(len(self.headers)) for cell in self.examples(column))[0]

    def _decimal_mark(self, column: int, texts: list[str]) -> str:
        """The mark that the column proves, or else the one that it shares with the rest of the table."""
        if "," not in self._texts[column] and "," not in self._marks_of_all:
            return "."
        proven, doubtful = cells.decimal_marks(set(texts))
        if len(proven) == 1:
            return proven.pop()
        if not proven and doubtful <= (self._marks_of_all if len(self._marks_of_all) == 1 else {"."}):
            return doubtful.pop() if doubtful else "."
        mark = "," if "," in proven | doubtful else "."
        index = next(index for index, text in enumerate(texts) if mark in text)
        raise InputError(
            f"{self.where(column)}, row {self.rows[index * len(self.rows) // len(texts)]}: the '{mark}' in "
            f"'{texts[index]}' may be a decimal mark or not. Set 'log.decimal' to point or comma."
        )

    def _check_width(self, layout: Layout, rows: list[list[str]], separator: str) -> None:
        """Refuse a header that does not line up with the data, since each name could mean another column."""
        names = len(layout.headers)
        beyond = sum(any(cell.strip() for cell in row[names:]) for row in rows)
        too_many = any(layout.headers[layout.width :]) and separator == " "
        if separator and names and (too_many or 2 * beyond > len(rows)):
            raise InputError(
                f"The header of '{self.name}' has {names} names, but its rows have {layout.width} cells. "
                "Save it with a separator that is in no name and no number, such as a semicolon."
            )
        if separator and any(layout.headers[layout.width :]):
            self.warn(f"'{self.name}' has {names} names for {layout.width} cells. The last columns are taken as empty.")

    def _whole(self, rows: Iterable[Row], least: int) -> Iterator[Row]:
        """The rows whose cells line up with the header, at its width."""
        width = len(self.headers)
        names = set(self.headers) - {""}
        ragged = []
        for number, row in rows:
            if is_comment(row):
                continue
            if len(names.intersection(row)) > 1 and row[:width] != self.headers[: len(row)]:
                raise InputError(f"'{self.name}', row {number}: another header begins a second table. Split the file.")
            if len(row) == width:
                yield number, row
            elif len(row) < least or (least and "".join(row[width:]).strip()):
                ragged.append(number)
            else:
                yield number, (row + [""] * width)[:width]
        self.left_out(ragged, f"cut short, or not of {width} cells")

    def _last_cell_is_cut(self, column: int) -> bool:
        """Whether the file's last cell is shorter than all of those above it, signs aside."""
        last = self._texts[column].rsplit(_BETWEEN, _ROWS_TO_COMPARE)[-_ROWS_TO_COMPARE:]
        lengths = [len(cell.strip(" -+")) for cell in last]
        return len(last) > 1 and any(map(cells.is_value, last[:-1])) and lengths[-1] < min(lengths[:-1])
