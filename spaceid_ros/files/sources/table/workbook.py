"""The rows of a workbook's sheets, as text."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import timedelta
from pathlib import Path
from typing import Any

from spaceid_ros.errors import InputError
from spaceid_ros.files.sources.table.layout import Row


def unpacked_size(path: Path) -> int:
    """Return the bytes that a workbook unpacks to."""
    with _explained(path), zipfile.ZipFile(path) as archive:
        return sum(member.file_size for member in archive.infolist())


def sheet_names(path: Path) -> list[str]:
    """Return the names of a workbook's sheets."""
    with _opened(path) as book:
        return [sheet.title for sheet in book.worksheets]


def sheet_rows(path: Path, name: str) -> Iterator[Row]:
    """Yield a sheet's rows. A formula gives the value that was saved with it."""
    with _opened(path) as book:
        sheet = book[name]
        sheet.reset_dimensions()  # some programs state them wrongly
        for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
            yield number, [_text(value) for value in values]


def _text(value: object) -> str:
    if isinstance(value, timedelta):
        return f"{value.total_seconds()} s"
    return "" if value is None else str(value)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    from openpyxl import load_workbook

    with _explained(path), path.open("rb") as file:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which hold no data
            book = load_workbook(file, read_only=True, data_only=True)
        with closing(book):
            yield book


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # the library raises whatever the bytes lead to
        raise InputError(f"'{path.name}' is damaged, or is no .xlsx workbook ({error}). Save it as CSV.") from None
