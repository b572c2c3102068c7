"""Subscriptions to the sensors, with the type and quality of service that their publishers offer."""

import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from spaceid_ros.errors import InputError
from spaceid_ros.nodes.base import SpaceidNode
from spaceid_ros.nodes.decoding import decoded
from spaceid_ros.nodes.outputs import message_class, resolved_topic
from spaceid_ros.signals.messages import CONVERTERS, STATIC_FRAMES_TOPIC, TRANSFORMS, MessageReader, static_frames
from spaceid_ros.signals.receipt import ReceiptClock
from spaceid_ros.signals.samples import SECOND, Sample

DEPTH = 2000  # messages that DDS keeps for each topic while the node is busy
_SEARCH_PERIOD = 0.2  # s
OnSamples = Callable[[Iterable[Sample], bool], None]


@dataclass
class _Input:
    source: str
    topic: str  # as configured
    name: str  # after namespace and remapping
    holds: bool  # each of its messages stands until the next
    subscription: Any = None
    terms: tuple[str, bool, bool] | None = None  # type, reliable, latched
    reader: MessageReader | None = None
    publishers: int = 0
    wrong_type: str = ""
    unreadable: str = ""
    received: int = 0
    received_at_search: int = 0
    heard: float = 0.0  # when `received` was last seen to grow
    heard_on_clock: int = 0  # the same on the node's clock, or when that began to run
    second: int = 0
    in_second: int = 0

    def message(self, data: bytes, kind: type) -> Any:
        try:
            return decoded(data, kind)
        except (RuntimeError, ValueError):  # rclpy's classes for this are private
            raise InputError(f"A message on '{self.name}' is damaged, or is no {kind.__name__}.") from None


class SensorInputs:
    """Calls `on_samples` for each message, on the executor's thread: its samples, and whether they hold until replaced.

    A message is decoded only as its samples are iterated. Any one thread may do that later, in the order of the calls.
    `topics` is by source, as in `Settings.topics`, which is the default. Frames from `/tf_static` come the same way.
    """

    def __init__(self, node: SpaceidNode, on_samples: OnSamples, topics: Mapping[str, str] | None = None) -> None:
        self._node = node
        self._on_samples = on_samples
        self._receipts = ReceiptClock()
        self._simulated = node.get_parameter("use_sim_time").value
        self._most = node.settings.node.max_message_rate
        self.counts: Counter[str] = Counter()  # messages that were not used, by cause
        self.warnings: list[str] = []
        self._inputs = [
            _Input(
                source,
                topic,
                resolved_topic(node, topic),
                node.settings.device_of(source).holds,
                heard=time.monotonic(),
            )
            for source, topic in (node.settings.topics if topics is None else topics).items()
        ]
        self._subscribe_to_static_frames()
        node.every(_SEARCH_PERIOD, self._search)

    @property
    def received(self) -> dict[str, int]:
        """How many messages each topic has brought."""
        return {each.name: each.received for each in self._inputs}

    def problems(self) -> list[str]:
        """Return each topic that is silent or cannot be used, in words."""
        return [text for each in self._inputs if (text := self._problem(each))]

    def _problem(self, each: _Input) -> str:
        if fault := each.wrong_type or each.unreadable or (each.reader.lack() if each.reader else ""):
            return fault
        silence = self._node.settings.node.silence
        if time.monotonic() - each.heard <= silence:
            return ""
        # Nothing is due while simulated time stands still, as it does before and after a replay, or in a pause.
        is_due = not self._simulated or abs(self._now() - each.heard_on_clock) > silence * SECOND
        if not each.publishers and (is_due or not each.received):
            return f"Topic '{each.name}' has no publisher."
        if is_due and not each.holds:
            return f"Topic '{each.name}' is silent."
        return ""

    def _now(self) -> int:
        return int(self._node.get_clock().now().nanoseconds)

    def _warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def _subscribe_to_static_frames(self) -> None:
        try:
            kind = message_class(TRANSFORMS)
        except ImportError:
            self._node.get_logger().info(f"tf2_msgs is not installed, so '{STATIC_FRAMES_TOPIC}' is not read.")
            return
        qos = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._node.create_subscription(
            kind, STATIC_FRAMES_TOPIC, lambda m: self._on_samples(static_frames(m), True), qos
        )

    def _search(self) -> None:
        for each in self._inputs:
            if each.received != each.received_at_search:
                each.received_at_search = each.received
                each.heard = time.monotonic()
                each.heard_on_clock = self._now()
            each.heard_on_clock = each.heard_on_clock or self._now()
        for each in self._inputs:
            self._match(each)

    def _match(self, each: _Input) -> None:
        """Subscribe on the best terms that every publisher offers, so that none is shut out."""
        offers = self._node.get_publishers_info_by_topic(each.topic)
        each.publishers = len(offers)
        offered = {offer.topic_type for offer in offers}
        type_name = next((name for name in self._preferences(each) if name in offered), None)
        others = ", ".join(sorted(offered - {type_name}))
        each.wrong_type = others and (
            f"Topic '{each.name}' carries {others}, which is not read. "
            f"It needs one type, of: {', '.join(CONVERTERS[each.source])}."
        )
        if each.terms and offered and each.terms[0] != type_name:
            self._unsubscribe(each)
            return  # DDS allows a node one type for a topic, and the executor lets go of the old only after this call
        if type_name is None:
            return
        profiles = [offer.qos_profile for offer in offers if offer.topic_type == type_name]
        reliable = all(profile.reliability == ReliabilityPolicy.RELIABLE for profile in profiles)
        latched = each.holds and all(profile.durability == DurabilityPolicy.TRANSIENT_LOCAL for profile in profiles)
        if not (each.terms and each.terms[1] <= reliable and each.terms[2] <= latched):
            self._unsubscribe(each)
            self._subscribe(each, type_name, reliable, latched)

    def _preferences(self, each: _Input) -> list[str]:
        """The types that can serve, best first. Commands count in the type that their driver listens to."""
        preferred = [each.terms[0]] if each.terms else []
        if each.holds:
            listeners = self._node.get_subscriptions_info_by_topic(each.topic)
            own = (self._node.get_name(), self._node.get_namespace())
            heeded = {info.topic_type for info in listeners if (info.node_name, info.node_namespace) != own}
            preferred = [name for name in [*preferred, *CONVERTERS[each.source]] if name in heeded] + preferred
        return [*preferred, *CONVERTERS[each.source]]

    def _unsubscribe(self, each: _Input) -> None:
        if each.subscription is not None:
            self._node.destroy_subscription(each.subscription)
        each.subscription = each.terms = each.reader = None

    def _subscribe(self, each: _Input, type_name: str, reliable: bool, latched: bool) -> None:
        """A failure is reported, and the next search tries again."""
        qos = QoSProfile(
            depth=DEPTH,
            reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
            durability=DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE,
        )
        try:
            reader = MessageReader(each.source, each.name, type_name, self._node.settings, self._warn)
            kind = message_class(type_name)
            callback = partial(self._receive, each, reader, kind)
            each.subscription = self._node.create_subscription(kind, each.topic, callback, qos, raw=True)
        except InputError as error:
            each.wrong_type = str(error)
        except (ImportError, RuntimeError) as error:  # rclpy's own class is private
            each.wrong_type = f"Topic '{each.name}' cannot be read as {type_name}: {str(error).split(', at ')[0]}."
        else:
            each.terms = (type_name, reliable, latched)
            each.reader = reader

    def _receive(self, each: _Input, reader: MessageReader, kind: type, data: bytes) -> None:
        each.received += 1
        received = time.time_ns()
        if received // SECOND != each.second:
            each.second = received // SECOND
            each.in_second = 0
        each.in_second += 1
        if each.in_second > self._most:
            self.counts["over_rate"] += 1
            return
        if self._simulated:
            received = self._now()
        self._on_samples(self._samples(each, reader, kind, data, received), each.holds)

    def _samples(self, each: _Input, reader: MessageReader, kind: type, data: bytes, received: int) -> Iterator[Sample]:
        try:
            samples = [sample for _, sample in self._receipts.read(reader, each.message(data, kind), received)]
        except InputError as error:
            each.unreadable = str(error)
            self.counts["unreadable"] += 1
            return
        each.unreadable = ""
        yield from samples
