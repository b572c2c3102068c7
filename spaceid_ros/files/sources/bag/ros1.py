"""ROS 1 bags. A record is a header of `name=value` fields, then data, each after its 32-bit length."""

import struct
from collections.abc import Container, Iterator
from pathlib import Path

from spaceid_ros.files.sources.bag.storage import Channel, Record, Storage
from spaceid_ros.signals.samples import SECOND

MAGIC = b"#ROSBAG V2.0\n"
_MESSAGE = b"\x02"
_BAG_HEADER = b"\x03"
_CHUNK = b"\x05"
_CONNECTION = b"\x07"


def _number(data: bytes) -> int:
    return int.from_bytes(data, "little")


def _sized(data: bytes, offset: int) -> tuple[bytes, int]:
    """The piece at `offset`, and where it should end."""
    end = offset + 4 + _number(data[offset : offset + 4])
    return data[offset + 4 : end], end


def _header(data: bytes) -> dict[bytes, bytes]:
    fields = {}
    offset = 0
    while offset < len(data):
        field, offset = _sized(data, offset)
        name, _, value = field.partition(b"=")
        fields[name] = value
    return fields


class Ros1File(Storage):
    """A ROS 1 bag, as far as it is readable."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._scan(len(MAGIC), self._record_ends())

    def _record_ends(self) -> Iterator[int]:
        with self.path.open("rb") as file:
            end = file.seek(len(MAGIC))
            while length := _number(file.read(4)):
                end += 4 + length
                file.seek(end)
                end += 4 + _number(file.read(4))
                yield min(file.seek(end), self._size)

    def _parse(self, data: bytes, wanted: Container[int] | None, inside_chunk: bool = False) -> Iterator[Record]:
        end = 0
        while end < len(data):
            head, end = _sized(data, end)
            body, end = _sized(data, end)
            header = _header(head)
            opcode = header.get(b"op")
            try:
                if opcode == _CHUNK and not inside_chunk:
                    method = header[b"compression"].decode(errors="replace")
                    yield from self._parse(self._decompressed(method, body), wanted, True)
                if end > len(data) or opcode is None:
                    self.damaged = True
                    return
                if opcode == _MESSAGE:
                    channel = _number(header[b"conn"])
                    (seconds, nanoseconds) = struct.unpack("<II", header[b"time"])
                    if wanted is None or channel in wanted:
                        yield seconds * SECOND + nanoseconds, channel, body
                elif opcode == _CONNECTION:
                    about = _header(body)
                    texts = header[b"topic"], about[b"type"], b"ros1", about.get(b"message_definition", b"")
                    self.channels[_number(header[b"conn"])] = Channel(*(t.decode(errors="replace") for t in texts))
                elif opcode == _BAG_HEADER:
                    self.damaged |= not 0 < _number(header[b"index_pos"]) <= self._size
            except (KeyError, struct.error):
                self.damaged = True
