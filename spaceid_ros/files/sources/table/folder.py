"""Finds a recording's tables, and opens each when it is first needed."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from spaceid_ros.errors import InputError, unknown
from spaceid_ros.files.sources.table import workbook
from spaceid_ros.files.sources.table.delimited import Delimited
from spaceid_ros.files.sources.table.table import NoTableError, Table
from spaceid_ros.files.sources.table.units import plain

MAX_BYTES = 500_000_000  # of one file, unpacked: twenty days of thirty columns at 1 Hz
SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".log", ".xlsx", ".xlsm")
_ZIP = b"PK\3\4"


def table_files(folder: Path) -> list[Path]:
    """Return the files in a folder that may be tables. Hidden files and a spreadsheet's locks are not."""
    files = (each for each in folder.iterdir() if each.suffix.lower() in SUFFIXES and each.is_file())
    return sorted(each for each in files if not each.name.startswith((".", "~$")))


class Folder:
    """The tables of a file or a folder. Each goes by the name of its file or its sheet."""

    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        self.path = path
        self._warn = warn
        self._places: dict[str, tuple[Path, str]] = {}
        self._opened: dict[str, Table] = {}
        try:
            for file in table_files(path) if path.is_dir() else [path]:
                for sheet in _sheets(file):
                    self._places[f"{file.name}:{sheet}" if sheet else file.name] = file, sheet
        except OSError as error:
            raise InputError(f"Cannot read '{error.filename or path}': {error.strerror}.") from None

    def tables(self) -> list[Table]:
        """Return all tables, and at least one. Files and sheets without data are passed over."""
        return self._with_data(list(self._places))

    def find(self, topic: str, setting: str) -> Table:
        """Return the table whose file's or sheet's name is, or else begins with, the text of a setting."""
        wanted = plain(topic.rpartition("/")[2])  # a namespace is no part of a file's name
        names = {
            name: list(map(plain, (name, sheet, file.stem, file.name))) for name, (file, sheet) in self._places.items()
        }
        exact = [name for name, own in names.items() if wanted in own]
        begun = [name for name, own in names.items() if any(each.startswith(wanted) for each in own)]
        found = self._with_data(exact or begun or list(names))
        if len(found) == 1:
            return found[0]
        if not begun:
            raise unknown(f"table in '{setting}':", topic, [table.name for table in found])
        listed = " and ".join(f"'{table.name}'" for table in found)
        raise InputError(f"'{topic}' matches the tables {listed}. Give more of the name in '{setting}'.")

    def topic(self, table: Table) -> str:
        """Return a short text that finds this table, and is likely to find it in the next export too."""
        file, sheet = self._places[table.name]
        stem = sheet or file.stem
        for topic in (stem.partition("-data-")[0], stem):  # Grafana adds "-data-" and the date
            with suppress(InputError):
                if self.find(topic, "") is table:
                    return topic
        return table.name

    def _with_data(self, names: list[str]) -> list[Table]:
        tables = []
        for name in names:
            try:
                tables.append(self._open(name))
            except NoTableError:
                if len(names) == 1:
                    raise
        if not tables:
            raise InputError(f"'{self.path}' is not a bag, and holds no table with a time and a number in its rows.")
        return tables

    def _open(self, name: str) -> Table:
        if name not in self._opened:
            file, sheet = self._places[name]
            size = workbook.unpacked_size(file) if sheet else file.stat().st_size
            if size > MAX_BYTES:
                raise InputError(f"'{file.name}' holds {size:,} bytes, over the limit of {MAX_BYTES:,}. Export less.")
            if sheet:
                self._opened[name] = Table(name, workbook.sheet_rows(file, sheet), self._warn)
            else:
                text = Delimited(file)
                self._opened[name] = Table(name, text.rows(), self._warn, text.separator, text.ends_whole)
        return self._opened[name]


def _sheets(file: Path) -> list[str]:
    """A workbook's sheets, or one without a name for a text file."""
    with file.open("rb") as opened:
        if opened.read(len(_ZIP)) != _ZIP:
            return [""]
    return workbook.sheet_names(file) if workbook.unpacked_size(file) <= MAX_BYTES else [file.stem]
