"""MCAP files. A record is an opcode, a 64-bit length and a body."""

import struct
import zlib
from collections.abc import Container, Iterator
from functools import partial
from itertools import pairwise
from pathlib import Path

from spaceid_ros.files.bag.storage import STEP_BACK, Block, Channel, Record, Storage

MAGIC = b"\x89MCAP0\r\n"
_FOOTER = 2
_SCHEMA = 3
_CHANNEL = 4
_MESSAGE = 5
_CHUNK = 6
_CHUNK_INDEX = 8
_STATISTICS = 11
_HEAD = struct.Struct("<BQ")
_MESSAGE_HEAD = struct.Struct("<H4xQ8x")
_FOOTER_BYTES = 37


def _fields(body: bytes, offset: int, count: int) -> list[bytes]:
    """Consecutive fields that each begin with a 32-bit length."""
    found = []
    for _ in range(count):
        (length,) = struct.unpack_from("<I", body, offset)
        found.append(body[offset + 4 : offset + 4 + length])
        offset += 4 + length
    return found


def _texts(body: bytes, offset: int, count: int) -> list[str]:
    return [field.decode(errors="replace") for field in _fields(body, offset, count)]


def _records(data: bytes) -> Iterator[tuple[int, int, int]]:
    """The opcode, start and end of each body. The last may end beyond the data."""
    end = 0
    last = len(data) - _HEAD.size
    while end <= last:
        opcode, length = _HEAD.unpack_from(data, end)
        if opcode in (0, _FOOTER):
            return
        yield opcode, end + _HEAD.size, (end := end + _HEAD.size + length)


class McapFile(Storage):
    """An MCAP file, as far as it is readable."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._schemas: dict[int, tuple[str, str]] = {}
        footer = self._read(max(self._size - _FOOTER_BYTES, 0), _FOOTER_BYTES)
        self.damaged = len(footer) < _FOOTER_BYTES or not footer.endswith(MAGIC)
        if self.damaged or not self._use_summary(int.from_bytes(footer[9:17], "little")):
            self._scan(len(MAGIC), self._record_ends())

    def _record_ends(self) -> Iterator[int]:
        with self.path.open("rb") as file:
            end = file.seek(len(MAGIC))
            while len(head := file.read(_HEAD.size)) == _HEAD.size and head[0] not in (0, _FOOTER):
                end += _HEAD.size + _HEAD.unpack(head)[1]
                if end > self._size:
                    self.damaged = True
                    return
                yield file.seek(end)
            self.damaged |= head[:1] != bytes([_FOOTER])

    def _use_summary(self, offset: int) -> bool:
        """Take the index from the file's end, where it is complete and shows that the clock was never reset."""
        data = self._read(offset, self._size) if offset else b""
        blocks = []
        counts = {}
        try:
            for opcode, start, end in _records(data):
                body = data[start:end]
                self._note(opcode, body)
                if opcode == _STATISTICS:
                    counts = dict(struct.iter_unpack("<HQ", _fields(body, 42, 1)[0]))
                elif opcode == _CHUNK_INDEX:
                    first, last, place, length = struct.unpack_from("<4Q", body)
                    channels = frozenset(key for key, _ in struct.iter_unpack("<HQ", _fields(body, 32, 1)[0]))
                    blocks.append(Block(first, last, channels, partial(self._load, place, length)))
        except struct.error:
            return False
        blocks = [block for block in blocks if block.channels]
        complete = counts and counts.keys() <= self.channels.keys() and all(c.type_name for c in self.channels.values())
        if not complete or len(blocks) < 2 or any(b.first < a.last - STEP_BACK for a, b in pairwise(blocks)):
            return False
        self.blocks = blocks
        self.counts.update(counts)
        return True

    def _note(self, opcode: int, body: bytes) -> None:
        if opcode == _SCHEMA:
            name, _, definition = _texts(body, 2, 3)
            self._schemas[struct.unpack_from("<H", body)[0]] = name, definition
        elif opcode == _CHANNEL:
            number, schema = struct.unpack_from("<HH", body)
            (topic, encoding) = _texts(body, 4, 2)
            (name, definition) = self._schemas.get(schema, ("", ""))
            self.channels[number] = Channel(topic, name, encoding, definition)

    def _parse(self, data: bytes, wanted: Container[int] | None, inside_chunk: bool = False) -> Iterator[Record]:
        for opcode, start, end in _records(data):
            try:
                if opcode == _CHUNK and not inside_chunk:
                    yield from self._parse(self._contents(data[start:end], end <= len(data)), wanted, True)
                elif end > len(data):
                    self.damaged = True
                elif opcode == _MESSAGE:
                    channel, time = _MESSAGE_HEAD.unpack_from(data, start)
                    if wanted is None or channel in wanted:
                        yield time, channel, data[start + _MESSAGE_HEAD.size : end]
                elif wanted is None:
                    self._note(opcode, data[start:end])
            except struct.error:
                self.damaged = True

    def _contents(self, chunk: bytes, whole: bool) -> bytes:
        size, checksum = struct.unpack_from("<QI", chunk, 16)
        (method,) = _fields(chunk, 28, 1)
        contents = self._decompressed(method.decode(errors="replace"), chunk[40 + len(method) :])
        if whole and (len(contents) != size or (checksum and zlib.crc32(contents) != checksum)):
            self.damaged = True
            return b""
        return contents
