"""SQLite bags. Where SQLite cannot read a file, its messages are picked from the pages that survive."""

import sqlite3
import struct
from collections.abc import Container, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

from spaceid_ros.files.sources.bag.storage import BLOCK_BYTES, Channel, Record, Storage

_TABLE_LEAF = 13
_INTEGER_BYTES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8, 8: 0, 9: 0}  # by serial type; 8 and 9 stand for 0 and 1


def _varints(data: bytes, offset: int, count: int) -> tuple[list[int], int]:
    values = []
    for _ in range(count):
        value = 0
        for _ in range(8):
            value = value << 7 | data[offset] & 127
            offset = offset + 1
            if data[offset - 1] < 128:
                break
        values.append(value)
    return values, offset


class SqliteFile(Storage):
    """A rosbag2 database, as far as it is readable."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        head = self._read(0, 100).ljust(100, b"\0")
        size, pages = struct.unpack_from(">H10xI", head, 16)
        self._page_size = max(65536 if size == 1 else size, 512)
        self.damaged = self._size < max(pages, 1) * self._page_size
        # As immutable, the file gets no lock or journal beside it.
        self._database = sqlite3.connect(f"{path.resolve().as_uri()}?immutable=1", uri=True)
        self._database.text_factory = partial(str, errors="replace")
        try:
            self._read_channels()
            if not self.damaged:
                self._index_rows()
        except sqlite3.DatabaseError:
            self.damaged = True
        if self.damaged:
            self.blocks = []
            self._latest = {}
            self.counts.clear()
            self._scan(0, range(0, self._size, self._page_size))

    def close(self) -> None:
        """Close the database."""
        self._database.close()

    def _read_channels(self) -> None:
        query = self._database.execute
        definitions = {}
        query("PRAGMA writable_schema = ON")  # writes nothing, but lets a short file open
        with suppress(sqlite3.DatabaseError):  # older bags have no such table
            definitions = dict(query("SELECT topic_type, encoded_message_definition FROM message_definitions"))
        for number, topic, name, encoding in query("SELECT id, name, type, serialization_format FROM topics"):
            self.channels[number] = Channel(str(topic), str(name), str(encoding), str(definitions.get(name, "")))

    def _index_rows(self) -> None:
        entries: list[tuple[int, int]] = []
        size = first = 0
        rows = "SELECT id, CAST(timestamp AS INTEGER), topic_id, length(data) FROM messages ORDER BY id"
        for row, time, channel, length in self._database.execute(rows):
            if not entries:
                first = row
            entries.append((time or 0, channel))
            if (size := size + (length or 0) + 100) >= BLOCK_BYTES:
                self._index(entries, partial(self._rows, first, row))
                entries = []
                size = 0
        if entries:
            self._index(entries, partial(self._rows, first, row))

    def _rows(self, first: int, last: int, wanted: Container[int]) -> Iterator[Record]:
        channels = ",".join(str(number) for number in self.channels if number in wanted)
        try:
            yield from self._database.execute(
                "SELECT CAST(timestamp AS INTEGER), topic_id, data FROM messages "
                f"WHERE id BETWEEN {first} AND {last} AND topic_id IN ({channels}) ORDER BY id"
            )
        except sqlite3.DatabaseError:
            self.damaged = True

    def _parse(self, data: bytes, wanted: Container[int] | None) -> Iterator[Record]:
        for offset in range(0, len(data) - self._page_size + 1, self._page_size):
            page = data[offset : offset + self._page_size]
            if page[0] != _TABLE_LEAF:
                continue
            with suppress(IndexError, struct.error):
                for cell in struct.unpack_from(f">{int.from_bytes(page[3:5], 'big')}H", page, 8):
                    record = self._message(self._payload(page, cell))
                    if record and (wanted is None or record[1] in wanted):
                        yield record

    def _payload(self, page: bytes, cell: int) -> bytes:
        """A row's bytes. What does not fit in the page continues in a chain of others."""
        (length, _), start = _varints(page, cell, 2)
        most = self._page_size - 35
        least = (self._page_size - 12) * 32 // 255 - 23
        if length <= most:
            return page[start : start + length]
        local = least + (length - least) % (self._page_size - 4)
        local = local if local <= most else least
        payload = bytearray(page[start : start + local])
        following = page[start + local : start + local + 4]
        while len(payload) < min(length, self._size) and (number := int.from_bytes(following, "big")):
            more = self._read((number - 1) * self._page_size, self._page_size)
            following = more[:4]
            payload += more[4:]
        return bytes(payload[:length])

    def _message(self, row: bytes) -> Record | None:
        """The record, if this is a whole row of the messages' shape: no value, two integers and a blob."""
        (header_size, key, *kinds, blob), offset = _varints(row.ljust(40, b"\0"), 0, 5)
        if offset != header_size or key or blob % 2 or not all(kind in _INTEGER_BYTES for kind in kinds):
            return None
        numbers = []
        for kind in kinds:
            end = offset + _INTEGER_BYTES[kind]
            numbers.append(int.from_bytes(row[offset:end], "big", signed=True) + (kind == 9))
            offset = end
        return (numbers[1], numbers[0], row[offset:]) if len(row) - offset == (blob - 12) // 2 else None
