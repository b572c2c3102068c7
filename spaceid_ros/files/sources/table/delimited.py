"""The rows of a text file, whatever its encoding and its separator."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

from spaceid_ros.errors import InputError
from spaceid_ros.files.sources.table.cells import is_value
from spaceid_ros.files.sources.table.layout import COMMENT, SAMPLE_ROWS, Row
from spaceid_ros.files.text import decoded

SPACES = " "
_SEPARATORS = ("\t", ";", "|", ",", SPACES)  # where two do equally well, the first
_LINES_TO_TRY = 20
_START = 10_000  # characters that show whether a file is text
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
_MOST_CONTROL = 0.05  # of its characters; random bytes have twice as many, and a serial line's glitches far fewer
_SPACED_CELL = re.compile(r'"([^"]*)"|(\[[^\]]*\]|\S+)')
_FOREIGN = re.compile(r"[^\x00-\x7f]{4}")  # Western text has no such run, but other scripts that are misread as it do


class Delimited:
    """A text file's rows, each with its line's number."""

    def __init__(self, path: Path) -> None:
        self._name = path.name
        self._text = _decode(path.read_bytes()).rstrip("\0\x1a").lstrip("\ufeff")
        start = self._text[:_START]
        if len(_CONTROL.findall(start)) > _MOST_CONTROL * len(start):
            raise InputError(f"'{path.name}' is not a bag, a text table or an .xlsx workbook.")
        self.ends_whole = self._text.endswith(("\n", "\r"))  # whether its last line has an end
        lines = [line for line in islice(self._lines(), SAMPLE_ROWS) if line.strip() and not COMMENT.match(line)]
        tried = lines[-_LINES_TO_TRY:]
        self.separator = max(_SEPARATORS, key=lambda separator: _data_length(tried, separator))

    def rows(self) -> Iterator[Row]:
        """Yield the rows. A quoted cell may run over several lines."""
        lines = enumerate(self._lines(), 1)
        for number, line in lines:
            if line.count('"') % 2 and re.search(f'(^|[{self.separator}]) *"[^"]*$', line) and not COMMENT.match(line):
                for _, more in chain(lines, [(0, "")]):
                    if not more and line.count("\n") > 1:
                        raise InputError(f"'{self._name}', row {number}: a quotation mark is never closed.")
                    line += more
                    if more.count('"') % 2:
                        break
            yield number, _split(line, self.separator)

    def _lines(self) -> Iterator[str]:
        return (match[0].rstrip("\r\n") + "\n" for match in re.finditer(r"[^\r\n]*(?:\r*\n|\r)|[^\r\n]+", self._text))


def _decode(data: bytes) -> str:
    """Unicode, or else Windows-1252. A detector mistakes a few signs such as µ, so it is left the other scripts."""
    text = decoded(data, may_be_cut=not data.startswith(b"<"))
    if text is None:
        return "\0"
    if len(text) == len(data) and not text.isascii() and _FOREIGN.search(text):
        from charset_normalizer import from_bytes

        foreign = b"\n".join(islice((line for line in io.BytesIO(data) if not line.isascii()), SAMPLE_ROWS))
        if best := from_bytes(foreign).best():
            return data.decode(best.encoding, "replace")
    return text


def _split(line: str, separator: str) -> list[str]:
    line = line[:-1].replace("\0", "\ufffd")
    if separator == SPACES:
        return [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]
    if '"' in line:
        try:
            return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:  # a cell of over 128 kB
            return [line]
    if "[" in line:  # a list that should have been quoted
        return re.findall(rf"((?:\[[^\[\]]*\]|[^{separator}])*)[{separator}]", line + separator)
    return line.split(separator)


def _data_length(lines: Iterable[str], separator: str) -> int:
    """How many characters lie in cells that hold data, if the lines are cut at this separator."""
    rows = (_split(line, separator) for line in lines)
    return sum(len("".join(cell.split())) for row in rows if len(row) > 1 for cell in row if is_value(cell))
