"""MCAP files. A record is an opcode, a 64-bit length and a body."""

import mmap
import re
import struct
import zlib
from collections.abc import Container, Iterator
from functools import partial
from itertools import pairwise
from pathlib import Path

from spaceid_ros.files.sources.bag.storage import BLOCK_BYTES, STEP_BACK, Block, Channel, Record, Storage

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
_INDEX_HEAD_BYTES = 15  # of a chunk's index, for each channel
_INDEX_ENTRY_BYTES = 16  # and for each message
_CHUNK_HEAD = re.compile(
    rb"\x06(?=(?P<length>.{4}\0{4}).{28}(?P<codec>\x04\0\0\0zstd|\x03\0\0\0lz4|\0{4})(?P<records>.{8}))", re.DOTALL
)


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


def _next_chunk(data: mmap.mmap, offset: int) -> int | None:
    """Where the next chunk begins: its head is known by its codec's name, and by two lengths that agree."""
    for match in _CHUNK_HEAD.finditer(data, offset):
        length, records = (int.from_bytes(match[group], "little") for group in ("length", "records"))
        if records and length == 36 + len(match["codec"]) + records:
            return match.start()
    return None


class McapFile(Storage):
    """An MCAP file, as far as it is readable. What is read is checked against the counts in its summary."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._schemas: dict[int, tuple[str, str]] = {}
        self._stated = 0  # messages, by the summary
        self._parsed = 0  # messages so far, wanted or not
        footer = self._read(max(self._size - _FOOTER_BYTES, 0), _FOOTER_BYTES)
        self.damaged = len(footer) < _FOOTER_BYTES or not footer.endswith(MAGIC)
        if self.damaged or not self._use_summary(int.from_bytes(footer[9:17], "little")):
            start: int | None = len(MAGIC)
            while start is not None:
                ends, resume = self._record_ends(start)
                self._scan(start, ends, resume)
                start = resume
            self._lose(0, self._stated - self.counts.total())

    def _lose(self, place: int, count: int) -> None:
        if count > 0:
            self.lost[place] = count
            self.damaged = True

    def _record_ends(self, start: int) -> tuple[list[int], int | None]:
        """Where blocks may end, up to the footer or to damage, and where the first chunk after that damage begins."""
        ends = [start]
        with self.path.open("rb") as file:
            end = file.seek(start)
            while len(head := file.read(_HEAD.size)) == _HEAD.size and head[0] not in (0, _FOOTER):
                if (following := end + _HEAD.size + _HEAD.unpack(head)[1]) > self._size:
                    break
                end = file.seek(following)
                if end - ends[-1] >= BLOCK_BYTES:
                    ends.append(end)
            if head[:1] == bytes([_FOOTER]) and self._size - end <= _FOOTER_BYTES:
                return ends, None
            self.damaged = True
            with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
                return ends, _next_chunk(data, end + 1)

    def _use_summary(self, offset: int) -> bool:
        """Take the index from the file's end, where it lists every message and shows that the clock was never reset."""
        data = self._read(offset, self._size) if offset else b""
        blocks = []
        counts = {}
        indexed = 0
        try:
            for opcode, start, end in self._records(data):
                body = data[start:end]
                self._note(opcode, body)
                if opcode == _STATISTICS:
                    (self._stated,) = struct.unpack_from("<Q", body)
                    counts = dict(struct.iter_unpack("<HQ", _fields(body, 42, 1)[0]))
                elif opcode == _CHUNK_INDEX:
                    first, last, place, length = struct.unpack_from("<4Q", body)
                    (offsets,) = _fields(body, 32, 1)
                    channels = frozenset(key for key, _ in struct.iter_unpack("<HQ", offsets))
                    (index_bytes,) = struct.unpack_from("<Q", body, 36 + len(offsets))
                    count = (index_bytes - _INDEX_HEAD_BYTES * len(channels)) // _INDEX_ENTRY_BYTES
                    indexed += count
                    blocks.append(Block(first, last, channels, partial(self._load_chunk, place, length, count)))
        except struct.error:
            return False
        blocks = [block for block in blocks if block.channels]
        described = counts.keys() <= self.channels.keys() and all(c.type_name for c in self.channels.values())
        complete = described and indexed == self._stated == sum(counts.values())
        if not complete or len(blocks) < 2 or any(b.first < a.last - STEP_BACK for a, b in pairwise(blocks)):
            return False
        self.blocks = blocks
        self.counts.update(counts)
        return True

    def _load_chunk(self, place: int, length: int, count: int, wanted: Container[int]) -> list[Record]:
        before = self._parsed
        records = list(self._load(place, length, wanted))
        self._lose(place, count - (self._parsed - before))
        return records

    def _records(self, data: bytes) -> Iterator[tuple[int, int, int]]:
        """The opcode, start and end of each body. The last may end beyond the data."""
        end = 0
        last = len(data) - _HEAD.size
        while end <= last:
            opcode, length = _HEAD.unpack_from(data, end)
            if opcode in (0, _FOOTER):
                self.damaged |= opcode == 0
                return
            yield opcode, end + _HEAD.size, (end := end + _HEAD.size + length)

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
        for opcode, start, end in self._records(data):
            try:
                if opcode == _CHUNK and not inside_chunk:
                    yield from self._parse(self._contents(data[start:end], end <= len(data)), wanted, True)
                elif end > len(data):
                    self.damaged = True
                elif opcode == _MESSAGE:
                    channel, time = _MESSAGE_HEAD.unpack_from(data, start)
                    self._parsed += 1
                    if wanted is None or channel in wanted:
                        yield time, channel, data[start + _MESSAGE_HEAD.size : end]
                elif wanted is None:
                    self._note(opcode, data[start:end])
            except struct.error:
                self.damaged = True

    def _contents(self, chunk: bytes, whole: bool) -> bytes:
        size, checksum = struct.unpack_from("<QI", chunk, 16)
        (method,) = _fields(chunk, 28, 1)
        packed = chunk[40 + len(method) :]
        if whole:  # a later version of the format may add fields after the records
            packed = packed[: struct.unpack_from("<Q", chunk, 32 + len(method))[0]]
        contents = self._decompressed(method.decode(errors="replace"), packed)
        if whole and (len(contents) != size or (checksum and zlib.crc32(contents) != checksum)):
            self.damaged = True
            return b""
        return contents
