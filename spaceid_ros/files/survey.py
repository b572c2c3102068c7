"""What a bag's topics hold: their timing, frames and names."""

from array import array
from collections.abc import Iterable
from dataclasses import dataclass, field
from math import hypot

import numpy as np

from spaceid_ros.files.bag import Bag
from spaceid_ros.model.spatial import Array
from spaceid_ros.settings import Settings
from spaceid_ros.signals.messages import CONVERTERS, STATIC_FRAMES_TOPIC, MessageReader
from spaceid_ros.signals.samples import SECOND, StaticFrame

_GAP, _GAP_PERIODS = 0.35, 5
_MOST_NAMES = 2000


@dataclass
class Survey:
    """One topic. `stamps` are in order of receipt, and 0 where a message has none."""

    topic: str
    type_name: str
    received: "array[int]" = field(default_factory=lambda: array("q"))
    stamps: "array[int]" = field(default_factory=lambda: array("q"))
    frames: set[str] = field(default_factory=set)
    names: set[str] = field(default_factory=set)  # of a `JointState`
    positioned: set[str] = field(default_factory=set)  # those that came with a position
    widest: int = 0  # the length of a `Float64MultiArray`
    felt: float = 0.0  # the sum of an accelerometer's magnitudes

    @property
    def steps(self) -> Array:
        """Seconds from each message to the next, by stamp where there are stamps."""
        stamps = np.array(self.stamps)
        return np.diff(stamps[stamps > 0] if stamps.any() else np.array(self.received)) / SECOND

    @property
    def rate(self) -> float:
        """From the usual steps between stamps, with gaps and repeats left out."""
        steps = self.steps
        steps = steps[steps > 0]
        usual = steps[abs(steps / np.median(steps) - 1) < 0.4] if len(steps) > 2 else steps
        return float(1 / usual.mean()) if len(usual) else 0.0

    @property
    def gaps(self) -> Array:
        """The length of each silence."""
        times = np.cumsum(self.steps)
        steps = np.diff(np.unique(np.r_[0.0, times]))
        return steps[steps > max(_GAP, _GAP_PERIODS / self.rate)] if self.rate else steps[:0]

    def ahead_of(self, other: "Survey") -> float | None:
        """By how many seconds the stamps lead those of `other` that were received at the same time."""
        if not (any(self.stamps) and any(other.stamps)):
            return None
        own, theirs = (np.array([each.received, each.stamps]) for each in (self, other))
        own, theirs = own[:, own[1] > 0], theirs[:, theirs[1] > 0]
        nearest = np.minimum(np.searchsorted(theirs[0], own[0]), theirs.shape[1] - 1)
        return float(np.median((own[1] - own[0]) - (theirs[1] - theirs[0])[nearest]) / SECOND)


def survey(bag: Bag, topics: Iterable[str]) -> dict[str, Survey]:
    """One pass over these topics of the bag."""
    found = {topic: Survey(topic, bag.topics[topic].type_name) for topic in topics}
    for topic, received, message in bag.messages(found):
        each, header = found[topic], getattr(message, "header", None)
        each.received.append(received)
        each.stamps.append(header.stamp.sec * SECOND + header.stamp.nanosec if header else 0)
        if header and len(each.frames) < _MOST_NAMES:
            each.frames.add(getattr(message, "child_frame_id", header.frame_id))
        if each.type_name.endswith("/JointState") and len(each.names) < _MOST_NAMES:
            each.names.update(message.name)
            each.positioned.update(message.name[: len(message.position)])
        elif each.type_name.endswith("/Imu"):
            felt = message.linear_acceleration
            each.felt += hypot(felt.x, felt.y, felt.z)
        elif each.type_name.endswith("MultiArray"):
            each.widest = max(each.widest, len(message.data))
    return found


def static_frames(bag: Bag) -> list[StaticFrame]:
    topic = bag.find(STATIC_FRAMES_TOPIC)
    if topic is None or bag.topics[topic].type_name not in CONVERTERS["static_frames"]:
        return []
    reader = MessageReader("static_frames", topic, bag.topics[topic].type_name, Settings(), lambda _: None)
    samples = (sample for _, _, message in bag.messages([topic]) for sample in reader.read(message, 0))
    return [sample for sample in samples if isinstance(sample, StaticFrame)]
