"""A bag's messages and samples. They are streamed, and the bag is never changed."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from spaceid_ros.errors import LISTED_CHOICES, InputError
from spaceid_ros.files.sources.bag.definitions import Types, type_name
from spaceid_ros.files.sources.bag.files import open_files
from spaceid_ros.files.sources.bag.storage import Block, Channel, ForwardClock, Storage, in_time_order
from spaceid_ros.settings import Settings
from spaceid_ros.signals.messages import CONVERTERS, STATIC_FRAMES_TOPIC, TRANSFORMS, MessageReader, static_frames
from spaceid_ros.signals.receipt import ReceiptClock
from spaceid_ros.signals.samples import SECOND, Sample, StaticFrame

Decode = Callable[[bytes], Any]
_LONGEST = 60 * 86_400 * SECOND  # of a recording; a time further from the rest is no real one


class Topic(NamedTuple):
    """A topic's message type, and how many messages it has."""

    type_name: str
    count: int  # type: ignore[assignment]  # hides tuple.count


class Bag:
    """An open bag; use it in a `with` statement. `start`, `end` and all other times are of receipt, in nanoseconds.

    What is readable of a damaged bag is used. `warnings` says what is not, and may grow while messages are read.
    """

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path).expanduser()
        self._types = Types()
        self.warnings: list[str] = []
        self.undecodable: Counter[str] = Counter()  # by topic, in the latest reading of it
        with ExitStack() as cleanup:
            self._files = open_files(self.path, cleanup, self._warn)
            self.topics = self._list_topics()
            blocks = [block for file in self._files for block in file.blocks]
            if not any(topic.count for topic in self.topics.values()):
                cause = "is cut short or damaged, and " if any(file.damaged for file in self._files) else ""
                raise InputError(f"The bag '{self.path}' {cause}holds no readable message.")
            self.start = min(block.first for block in blocks)
            self.end = max(block.last for block in blocks)
            self._steps_back = any(file.steps_back for file in self._files)
            self._usual_time = self._find_usual_time() if self.end - self.start > _LONGEST else None
            if self._steps_back and self._usual_time is None:
                self._warn("The recorder's clock steps back, so messages are taken in the order of writing.")
            self._steps_back |= self._usual_time is not None
            if self._steps_back:
                times = (time for time, _, _ in self._in_written_order())
                self.start = next(times, 0)
                self.end = max(times, default=self.start)
            self._warn_of_damage()
            self._cleanup = cleanup.pop_all()

    def __enter__(self) -> "Bag":
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def find(self, topic: str) -> str | None:
        """Return the bag's name for a topic, which may differ by a leading slash."""
        return next((name for name in (topic, "/" + topic, topic.lstrip("/")) if name in self.topics), None)

    def require(self, topic: str) -> str:
        """Return the bag's name for a topic, or raise `InputError` if it has no messages."""
        name = self.find(topic)
        if name is None or not self.topics[name].count:
            filled = [f"{key} ({each.type_name})" for key, each in self.topics.items() if each.count]
            filled.sort(key=lambda text: not any(name in text for types in CONVERTERS.values() for name in types))
            listed = ", ".join(filled[:LISTED_CHOICES]) + (", ..." if len(filled) > LISTED_CHOICES else "")
            raise InputError(f"The bag has no {'messages on ' if name else ''}topic '{topic}'. It has: {listed}.")
        return name

    def messages(self, topics: Iterable[str]) -> Iterator[tuple[str, int, Any]]:
        """Return (topic, time, message) in order of receipt. A topic that the bag lacks yields nothing."""
        return self._read(topics, self._types.decoder)

    def serialised(self, topics: Iterable[str]) -> Iterator[tuple[str, int, bytes]]:
        """Return the same as `messages`, with each message as the bytes that ROS 2 sends."""
        return self._read(topics, self._types.cdr_encoder)

    def samples(self, settings: Settings, warn: Callable[[str], None]) -> Iterator[tuple[int, Sample]]:
        """Return (time, sample) of the configured topics, after all of `/tf_static`.

        `warn` also hears the bag's warnings.
        """
        readers: dict[str, list[MessageReader]] = {}
        for source, topic in settings.topics.items():
            name = self.require(topic)
            readers.setdefault(name, []).append(
                MessageReader(source, name, self.topics[name].type_name, settings, warn)
            )
        return self._samples(readers, warn)

    def static_frames(self, topics: Iterable[str] = ()) -> list[StaticFrame]:
        """Return all that the bag has on `/tf_static`, and then on that topic in the namespaces of these topics."""
        paths = [topic.lstrip("/").split("/") for topic in topics]
        spaces = sorted({"", *("/" + "/".join(path[:end]) for path in paths for end in range(1, len(path)))})
        names = filter(None, (self.find(space + STATIC_FRAMES_TOPIC) for space in spaces))
        usable = [name for name in names if self.topics[name].type_name == TRANSFORMS]
        return [frame for name in usable for _, _, each in self.messages([name]) for frame in static_frames(each)]

    def _samples(
        self, readers: dict[str, list[MessageReader]], warn: Callable[[str], None]
    ) -> Iterator[tuple[int, Sample]]:
        told = len(self.warnings)
        for text in self.warnings:
            warn(text)
        yield from ((self.start, frame) for frame in self.static_frames(readers))
        receipts = ReceiptClock()
        for name, time, message in self._read(readers, self._types.sample_decoder):
            for reader in readers[name]:
                yield from receipts.read(reader, message, time)
        yield from receipts.release()
        for name in readers:
            if self.undecodable[name] >= self.topics[name].count:
                raise InputError(f"No message on '{name}' can be decoded as {self.topics[name].type_name}.")
        for reader in (reader for each in readers.values() for reader in each):
            if lack := reader.lack():
                raise InputError(lack)
        for text in self.warnings[told:]:
            warn(text)

    def _warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def _warn_of_damage(self) -> None:
        """Keep one warning for each damaged file, whose count may grow."""
        for file in self._files:
            if file.damaged:
                text = f"'{file.path.name}' is cut short or damaged; what is readable is used."
                lost = sum(file.lost.values())
                place = next((i for i, each in enumerate(self.warnings) if each.startswith(text)), len(self.warnings))
                self.warnings[place : place + 1] = [text + f" At least {lost} messages are lost." * bool(lost)]

    def _list_topics(self) -> dict[str, Topic]:
        counts: Counter[tuple[str, str]] = Counter()
        for file in self._files:
            for number, channel in file.channels.items():
                counts[channel.topic, type_name(channel)] += file.counts[number]
        topics: dict[str, Topic] = {}
        for (topic, name), count in counts.most_common():
            if topic in topics and count:
                self._warn(f"'{topic}' carries several types; its {count} messages of {name} are left out.")
            topics.setdefault(topic, Topic(name, count))
        return dict(sorted(topics.items()))

    def _read(self, topics: Iterable[str], decoder: Callable[[Channel], Decode]) -> Iterator[tuple[str, int, Any]]:
        wanted = {name: self.topics[name].type_name for name in map(self.find, topics) if name is not None}
        channels = {c for file in self._files for c in file.channels.values() if wanted.get(c.topic) == type_name(c)}
        decode = {channel: decoder(channel) for channel in channels}
        failures = Counter[str]()
        records = self._in_written_order() if self._steps_back else self._in_time_order(channels)
        for time, channel, data in records:
            if channel in decode:
                try:
                    message = decode[channel](data)
                except InputError:
                    raise
                except Exception:  # the decoders are generated code, and raise whatever the bytes lead to
                    failures[channel.topic] += 1
                    continue
                yield channel.topic, time, message
        for topic, count in failures.items():
            self.undecodable[topic] = count
            self._warn(f"{count} messages on '{topic}' cannot be decoded, and are left out.")
        self._warn_of_damage()

    def _in_time_order(self, channels: set[Channel]) -> Iterator[tuple[int, Channel, bytes]]:
        def load(file: Storage, block: Block, numbers: set[int]) -> list[tuple[int, Channel, bytes]]:
            loaded = [(time, file.channels[number], data) for time, number, data in block.load(numbers)]
            self._warn_of_damage()  # now, since the reader may stop before the end
            return loaded

        blocks = []
        for file in self._files:
            numbers = {number for number, channel in file.channels.items() if channel in channels}
            blocks += [(b.first, partial(load, file, b, numbers)) for b in file.blocks if b.channels & numbers]
        return in_time_order(blocks)

    def _find_usual_time(self) -> int:
        """A time of receipt near most others, where some are zero or have rolled over."""
        counts: Counter[int] = Counter()
        firsts: dict[int, int] = {}
        for time, _, _ in self._as_written():
            counts[time // _LONGEST] += 1
            firsts.setdefault(time // _LONGEST, time)
        self._warn(
            "Some times of receipt lie months from the rest, as when the recorder had no clock yet. "
            "Those messages are taken in the order of writing."
        )
        return firsts[counts.most_common(1)[0][0]] if counts else 0

    def _in_written_order(self) -> Iterator[tuple[int, Channel, bytes]]:
        forward = ForwardClock()
        usual = latest = self._usual_time
        for time, channel, data in self._as_written():
            if usual is None or latest is None or abs(time - usual) <= _LONGEST:
                latest = time
            yield forward(latest), channel, data

    def _as_written(self) -> Iterator[tuple[int, Channel, bytes]]:
        for file in self._files:
            for block in file.blocks:
                for time, number, data in block.load(file.channels):
                    yield time, file.channels[number], data
