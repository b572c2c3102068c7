"""Text files as people save them, and writes that never leave half a file."""

import codecs
import os
import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from spaceid_ros.errors import InputError

MAX_BYTES = 40_000_000  # of a text file, so that a bag given in its place is refused
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")


def read_text(path: Path, role: str) -> str:
    """Return the file's text, with its line ends as they are. `role` names the file in errors."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read the {role} '{path}': {error.strerror}.") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"The {role} '{path}' is larger than the limit of {MAX_BYTES:,} bytes.")
    if (text := decoded(data)) is None:
        raise InputError(f"The {role} '{path}' is not text in any encoding known here. Save it as UTF-8.")
    return text


def decoded(data: bytes, may_be_cut: bool = False) -> str | None:
    """Return the text in these bytes, or None if they are in no known encoding. A cut may split the last character."""
    for encoding in _encodings(data):
        try:
            return codecs.getincrementaldecoder(encoding)().decode(data) if may_be_cut else data.decode(encoding)
        except (UnicodeError, LookupError):
            continue
    return None


def _encodings(data: bytes) -> list[str]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return [encoding]
    if b"\0" in data[:2]:
        return ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    declared = _DECLARED.match(data)
    wide = declared is not None and declared[1].lower().startswith((b"utf-16", b"utf-32"))
    # Numbers are ASCII in every code page, so a wrong guess can at worst misspell a name, which is then reported.
    return [*([declared[1].decode()] if declared and not wide else []), "utf-8", "cp1252", "latin-1"]


def check_writable(path: Path) -> None:
    """Raise `InputError` if the file cannot be written, which is better known before long work."""
    if path.is_dir():
        raise InputError(f"Cannot write '{path}': it is a folder.")
    if not path.parent.is_dir():
        raise InputError(f"Cannot write '{path}': the folder '{path.parent}' does not exist.")


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """Open a UTF-8 file that takes the place of `path` once it is whole.

    A kill at any moment leaves the old or the new.
    """
    check_writable(path)
    try:
        if path.exists() and not path.is_file():  # a pipe or a device must not be replaced
            with path.open("w", encoding="utf-8", newline="") as file:
                yield file
            return
        target = path.resolve()
        partial = target.with_name(f".{target.name}.{os.getpid()}.partial")
        try:
            with partial.open("w", encoding="utf-8", newline="") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                partial.chmod(stat.S_IMODE(target.stat().st_mode))
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write '{path}': {error.strerror}.") from None


def write_text(path: Path, text: str) -> None:
    """Replace a file with this text, or leave it as it was."""
    with replacing(path) as file:
        file.write(text)
