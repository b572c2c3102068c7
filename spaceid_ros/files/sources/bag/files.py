"""Finds a bag's files, and opens each by what it holds, whatever it is called."""

import re
import shutil
import sqlite3
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from spaceid_ros.errors import InputError
from spaceid_ros.files.settings_file import read_yaml
from spaceid_ros.files.sources.bag.mcap import McapFile
from spaceid_ros.files.sources.bag.ros1 import Ros1File
from spaceid_ros.files.sources.bag.sqlite import SqliteFile
from spaceid_ros.files.sources.bag.storage import BLOCK_BYTES, Storage, decompressor, is_zstd

_METADATA = "metadata.yaml"
_SUFFIXES = (".mcap", ".db3", ".mcap.zstd", ".db3.zstd")
_ROS1_SUFFIXES = (".bag", ".bag.active")
_PART_NUMBER = re.compile(r"_\d+(?=\.\w+$)")
_FORMATS = {b"\x89MCAP0\r\n": McapFile, b"SQLite f": SqliteFile, b"#ROSBAG ": Ros1File}
_CHOICES = "A bag is a ROS 2 bag's folder, an .mcap or .db3 file, or a ROS 1 .bag file or a folder of them."


def is_bag(path: Path) -> bool:
    """Return whether a file or a folder is meant as a bag, by its names or by its first bytes."""
    suffixes = (*_SUFFIXES, *_ROS1_SUFFIXES, _METADATA)
    with suppress(OSError):  # whoever opens it says why it cannot be read
        if path.is_dir():
            return any(each.name.endswith(suffixes) for each in path.iterdir())
        if _magic(path) in _FORMATS or is_zstd(_magic(path)):
            return True
    return path.name.endswith(suffixes)


def open_files(path: Path, cleanup: ExitStack, warn: Callable[[str], None]) -> list[Storage]:
    """Open a bag's files, given its folder, its metadata or one file. `cleanup` closes them."""
    if path.name == _METADATA and path.is_file():
        path = path.parent
    try:
        paths = _paths(path, warn) if path.is_dir() else [path]
        opened = {each: _open(each, cleanup, warn) for each in paths}
    except OSError as error:
        raise InputError(f"Cannot read the bag '{error.filename or path}': {error.strerror}.") from None
    if not any(opened.values()):
        raise InputError(f"'{path}' is not a bag, or nothing is left of it. {_CHOICES}")
    for each in (each for each, storage in opened.items() if storage is None):
        warn(f"'{each}' is empty or unreadable, and is left out.")
    return [storage for storage in opened.values() if storage]


def _paths(folder: Path, warn: Callable[[str], None]) -> list[Path]:
    present = {each.name: each for each in folder.iterdir() if each.name.endswith(_SUFFIXES)}
    if not present and (older := [each for each in folder.iterdir() if each.name.endswith(_ROS1_SUFFIXES)]):
        return sorted(filter(Path.is_file, older), key=lambda part: (len(part.name), part.name))
    try:
        listed = read_yaml(folder / _METADATA, "metadata")["rosbag2_bagfile_information"]["relative_file_paths"]
        names = [Path(name).name for name in listed]
    except (InputError, KeyError, TypeError):
        names = []
        warn(f"'{folder}' has no readable {_METADATA}: the recording may have been cut short.")
    parts = {_unpacked(name): path for name, path in sorted(present.items(), reverse=True)}  # the unpacked, if both are
    parts |= {_unpacked(name): present[name] for name in names if name in present}
    in_order = sorted(parts, key=lambda name: (len(name), name))
    listed = list(dict.fromkeys(map(_unpacked, names)))
    if not parts.keys() & listed:
        return [parts[name] for name in in_order]
    if missing := [name for name in names if _unpacked(name) not in parts]:
        warn(f"Parts of '{folder}' are missing: {', '.join(missing)}.")
    series = {_PART_NUMBER.sub("", name) for name in listed if _PART_NUMBER.search(name)}
    more = [name for name in in_order if _PART_NUMBER.search(name) and _PART_NUMBER.sub("", name) in series]
    chosen = [parts[name] for name in dict.fromkeys(more + listed) if name in parts]
    if unlisted := [path.name for path in chosen if path.name not in names]:
        warn(f"{_METADATA} of '{folder}' does not list these parts, which are read too: {', '.join(unlisted)}.")
    if others := [parts[name].name for name in in_order if parts[name] not in chosen]:
        warn(f"These files in '{folder}' are no parts of its recording, and are left out: {', '.join(others)}.")
    return chosen


def _unpacked(name: str) -> str:
    return name.removesuffix(".zstd")


def _open(path: Path, cleanup: ExitStack, warn: Callable[[str], None]) -> Storage | None:
    readable = path
    if is_zstd(_magic(path)):
        readable = _scratch(cleanup) / path.stem
        _unpack(path, readable)
    log = path.with_name(f"{path.name}-wal")
    if log.is_file() and log.stat().st_size:
        readable = _with_log_applied(path, log, _scratch(cleanup))
        warn(f"'{path}' was not closed; its write-ahead log is read too.")
    kind = _FORMATS.get(_magic(readable))
    return cleanup.enter_context(closing(kind(readable))) if kind else None


def _magic(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(8)


def _scratch(cleanup: ExitStack) -> Path:
    return Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="spaceid-")))


def _unpack(source: Path, target: Path) -> None:
    """Decompress frame after frame. Damage ends the copy early, which its reader then notices."""
    stream = decompressor("zstd")
    with source.open("rb") as packed, target.open("wb") as file:
        while True:
            data = b""
            if stream.eof:
                data = stream.unused_data
                stream = decompressor("zstd")
            if stream.needs_input and not (data := data or packed.read(BLOCK_BYTES)):
                return
            try:
                piece = stream.decompress(data, BLOCK_BYTES)
            except Exception:  # its class depends on the Python version
                return
            file.write(piece)


def _with_log_applied(database: Path, log: Path, folder: Path) -> Path:
    """A copy, since SQLite would change the user's files."""
    shutil.copyfile(log, folder / log.name)
    copy = shutil.copyfile(database, folder / database.name)
    with suppress(sqlite3.DatabaseError), closing(sqlite3.connect(copy)) as connection:
        connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    return copy
