"""What the bag formats share: a file is a list of blocks of messages, each small enough to hold in memory.

`rosbags` refuses a file that has lost its end, and SQLite can lose most of it. `mcap` loses its last chunk, passes over
a damaged one in silence, and is slower. So the containers are read here, and only the messages by `rosbags`.
docs/troubleshooting.md has the measurements.
"""

import heapq
import sys
from collections import Counter
from collections.abc import Callable, Container, Iterable, Iterator
from functools import partial
from importlib import import_module
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

from spaceid_ros.errors import InputError
from spaceid_ros.signals.samples import SECOND

BLOCK_BYTES = 1 << 20  # that are read at a time, which bounds the memory
MAX_CHUNK_BYTES = 1 << 30  # beyond which a stated size is taken for damage
STEP_BACK = 2 * SECOND  # a clock that goes back this far has been reset
_ZSTD_MODULE = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
_CODECS = {  # the module, its class, and what to install
    "zstd": (_ZSTD_MODULE, "ZstdDecompressor", "the Python package 'backports.zstd'"),
    "lz4": ("lz4.frame", "LZ4FrameDecompressor", "the Python package 'lz4'"),
    "bz2": ("bz2", "BZ2Decompressor", "a Python that was built with 'bz2'"),
}


class Channel(NamedTuple):
    """A topic with one message type, and how that is encoded and defined."""

    topic: str
    type_name: str
    encoding: str  # "cdr", "ros1", or one that is not ROS's
    definition: str = ""  # as .msg or IDL text, where the bag has it


Record = tuple[int, int, bytes]  # time of receipt, channel number, serialised message
Load = Callable[[Container[int]], Iterable[Record]]


class Block(NamedTuple):
    """Messages that are loaded together. `first` and `last` are times of receipt, in nanoseconds."""

    first: int
    last: int
    channels: frozenset[int]
    load: Load  # the records of these channels, in the order of writing


class Storage:
    """One file of a bag, opened for reading only."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._size = path.stat().st_size
        self.channels: dict[int, Channel] = {}
        self.counts: Counter[int] = Counter()
        self.blocks: list[Block] = []
        self.damaged = False
        self.lost: dict[int, int] = {}  # messages that the file lists and does not hold, by the place of the damage
        self.steps_back = False  # whether the recorder's clock was reset
        self._latest: dict[int, int] = {}

    def close(self) -> None:
        """Release what the file holds open."""

    def _read(self, offset: int, length: int) -> bytes:
        with self.path.open("rb") as file:
            file.seek(min(offset, self._size))
            return file.read(max(min(length, self._size - offset, MAX_CHUNK_BYTES), 0))

    def _parse(self, data: bytes, wanted: Container[int] | None) -> Iterator[Record]:
        """The records in these bytes. With `wanted` None: all of them, and channels are noted on the way."""
        raise NotImplementedError

    def _load(self, offset: int, length: int, wanted: Container[int] | None) -> Iterator[Record]:
        return self._parse(self._read(offset, length), wanted)

    def _scan(self, offset: int, ends: Iterable[int], stop: int | None = None) -> None:
        """Index the file from `offset` to `stop`, or to its end. `ends` are where it can be cut into blocks."""
        for end in (*_spaced(offset, ends), stop or self._size):
            load = partial(self._load, offset, end - offset)
            self._index([record[:2] for record in load(None)], load)
            offset = end

    def _index(self, entries: list[tuple[int, int]], load: Load) -> None:
        """Add a block with these (time, channel number)."""
        for time, channel in entries:
            if time < self._latest.get(channel, time) - STEP_BACK:
                self.steps_back = True
            self._latest[channel] = time
        if entries:
            counts = Counter(map(itemgetter(1), entries))
            self.counts.update(counts)
            self.blocks.append(Block(min(entries)[0], max(entries)[0], frozenset(counts), load))

    def _decompressed(self, method: str, data: bytes) -> bytes:
        """As much as can be had of a chunk, whose end may be missing."""
        if method in ("", "none"):
            return data
        try:
            return decompressed(method, data)
        except InputError:
            raise
        except Exception:  # each library has errors of its own
            self.damaged = True
            return b""


def _spaced(offset: int, ends: Iterable[int]) -> Iterator[int]:
    for end in ends:
        if end - offset >= BLOCK_BYTES:
            yield (offset := end)


def is_zstd(data: bytes) -> bool:
    """Return whether these bytes begin with a frame of data, or with a skippable one, as pzstd's output does."""
    return data[:4] == b"\x28\xb5\x2f\xfd" or (data[1:4] == b"\x2a\x4d\x18" and data[0] >> 4 == 5)


def decompressor(method: str) -> Any:
    """Return a decompressor for one frame. Raises `InputError` where its library is missing."""
    if method not in _CODECS:
        raise ValueError(method)
    module, name, package = _CODECS[method]
    try:
        return getattr(import_module(module), name)()
    except ImportError:
        raise InputError(f"The bag is compressed with {method}, which needs {package}. Install that.") from None


def decompressed(method: str, data: bytes) -> bytes:
    """Return all the frames in `data`, of which the last may be cut short.

    Damage raises an error of the codec's own.
    """
    contents = b""
    while data and len(contents) < MAX_CHUNK_BYTES:
        stream = decompressor(method)
        contents += stream.decompress(data, MAX_CHUNK_BYTES - len(contents))
        data = stream.unused_data if stream.eof else b""
    return contents


def in_time_order(blocks: Iterable[tuple[int, Callable[[], list[Any]]]]) -> Iterator[Any]:
    """Merge blocks, given as (first time, load), of tuples that begin with a time.

    Each is loaded when it is due.
    """
    waiting: list[Any] = []
    for first, load in sorted(blocks, key=itemgetter(0)):
        due = next((index for index, record in enumerate(waiting) if record[0] > first), len(waiting))
        yield from waiting[:due]
        loaded = sorted(load(), key=itemgetter(0))
        waiting = list(heapq.merge(waiting[due:], loaded, key=itemgetter(0))) if waiting[due:] else loaded
    yield from waiting


class ForwardClock:
    """Turns times that may be late, or step back, into times that never decrease."""

    def __init__(self) -> None:
        self._latest = 0
        self._offset = 0

    def __call__(self, time: int) -> int:
        if time + self._offset < self._latest - STEP_BACK:
            self._offset = self._latest - time
        self._latest = max(self._latest, time + self._offset)
        return self._latest
