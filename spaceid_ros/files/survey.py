"""What a bag's topics hold: their timing, frames and names."""

from array import array
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from math import hypot
from typing import Any

import numpy as np

from spaceid_ros.files.bag import Bag
from spaceid_ros.model.spatial import Array
from spaceid_ros.settings import Settings
from spaceid_ros.signals.messages import CONVERTERS, STATIC_FRAMES_TOPIC, MessageReader
from spaceid_ros.signals.samples import SECOND, StaticFrame

_GAP = 0.35  # s: a silence is a gap if it is longer than this,
_GAP_PERIODS = 5  # and than this many periods
_MOST_NAMES = 2000  # that are remembered, which bounds the memory
_UNIT_LENGTH = 0.01  # by which a valid quaternion may miss it
_USUAL_STEP = 0.4  # of the median step, by which one may differ and be neither a gap nor a repeat


@dataclass
class Survey:
    """One topic. `stamps` are in order of receipt, and 0 where a message has none."""

    topic: str
    type_name: str
    received: "array[int]" = field(default_factory=lambda: array("q"))
    stamps: "array[int]" = field(default_factory=lambda: array("q"))
    frames: Counter[str] = field(default_factory=Counter)  # messages in each
    names: set[str] = field(default_factory=set)  # of a `JointState`
    positioned: set[str] = field(default_factory=set)  # those that came with a position
    widths: set[int] = field(default_factory=set)  # the lengths of a `Float64MultiArray`
    felt: float = 0.0  # the sum of an accelerometer's magnitudes
    has_rates: bool = False  # whether an `Imu` measures its angular velocity
    orientations: set[tuple[float, ...]] = field(default_factory=set)  # up to two valid ones of an `Imu`
    positions: set[tuple[float, ...]] = field(default_factory=set)  # up to two of a transform
    children: dict[str, "Survey"] = field(default_factory=dict)  # of `/tf`: each frame's transforms, as a topic

    @property
    def frame(self) -> str:
        """The frame of most messages."""
        return self.frames.most_common(1)[0][0] if self.frames else ""

    @property
    def steps(self) -> Array:
        """The seconds from each message to the next, by stamp where there are stamps."""
        stamps = np.array(self.stamps)
        return np.diff(stamps[stamps > 0] if stamps.any() else np.array(self.received)) / SECOND

    @property
    def rate(self) -> float:
        """The rate in Hz, from the usual steps between stamps, with gaps and repeats left out."""
        steps = self.steps
        steps = steps[steps > 0]
        usual = steps[abs(steps / np.median(steps) - 1) < _USUAL_STEP] if len(steps) > 2 else steps
        return float(1 / usual.mean()) if len(usual) else 0.0

    @property
    def gaps(self) -> Array:
        """The length of each silence."""
        times = np.cumsum(self.steps)
        steps = np.diff(np.unique(np.r_[0.0, times]))
        return steps[steps > max(_GAP, _GAP_PERIODS / self.rate)] if self.rate else steps[:0]

    def ahead_of(self, other: "Survey") -> float | None:
        """Return by how many seconds the stamps lead those of `other` that were received at the same time."""
        if not (any(self.stamps) and any(other.stamps)):
            return None
        own, theirs = (np.array([each.received, each.stamps]) for each in (self, other))
        own = own[:, own[1] > 0]
        theirs = theirs[:, theirs[1] > 0]
        nearest = np.minimum(np.searchsorted(theirs[0], own[0]), theirs.shape[1] - 1)
        return float(np.median((own[1] - own[0]) - (theirs[1] - theirs[0])[nearest]) / SECOND)


def survey(bag: Bag, topics: Iterable[str]) -> dict[str, Survey]:
    """Return a survey of these topics, from one pass over the bag."""
    found = {topic: Survey(topic, bag.topics[topic].type_name) for topic in topics}
    for topic, received, message in bag.messages(found):
        each = found[topic]
        _note_header(each, received, message)
        if each.type_name.endswith("/JointState") and len(each.names) < _MOST_NAMES:
            each.names.update(message.name)
            each.positioned.update(message.name[: len(message.position)])
        elif each.type_name.endswith("/Imu"):
            _note_imu(each, message)
        elif each.type_name.endswith("MultiArray"):
            each.widths.add(len(message.data))
        elif each.type_name.endswith("/TFMessage"):
            for transform in message.transforms:
                _note_transform(each, received, transform)
    return found


def _note_header(each: Survey, received: int, message: Any) -> None:
    header = getattr(message, "header", None)
    each.received.append(received)
    each.stamps.append(header.stamp.sec * SECOND + header.stamp.nanosec if header else 0)
    if header and len(each.frames) < _MOST_NAMES:
        each.frames[message.child_frame_id if each.type_name.endswith("/Odometry") else header.frame_id] += 1


def _note_imu(each: Survey, message: Any) -> None:
    felt = message.linear_acceleration
    each.felt += hypot(felt.x, felt.y, felt.z)
    rate = message.angular_velocity
    each.has_rates |= bool(message.angular_velocity_covariance[0] != -1 and (rate.x or rate.y or rate.z))
    xyzw = (message.orientation.x, message.orientation.y, message.orientation.z, message.orientation.w)
    is_valid = message.orientation_covariance[0] != -1 and abs(hypot(*xyzw) - 1) < _UNIT_LENGTH
    if is_valid and len(each.orientations) < 2:
        each.orientations.add(xyzw)


def _note_transform(topic: Survey, received: int, transform: Any) -> None:
    child = transform.child_frame_id.lstrip("/")
    if child not in topic.children and len(topic.children) < _MOST_NAMES:
        topic.children[child] = Survey(topic.topic, topic.type_name)
    if each := topic.children.get(child):
        _note_header(each, received, transform)
        position = transform.transform.translation
        if len(each.positions) < 2:
            each.positions.add((position.x, position.y, position.z))


def static_frames(bag: Bag) -> list[StaticFrame]:
    """Return all that the bag has on `/tf_static`."""
    topic = bag.find(STATIC_FRAMES_TOPIC)
    if topic is None or bag.topics[topic].type_name not in CONVERTERS["static_frames"]:
        return []
    reader = MessageReader("static_frames", topic, bag.topics[topic].type_name, Settings(), lambda _: None)
    samples = (sample for _, _, message in bag.messages([topic]) for sample in reader.read(message, 0))
    return [sample for sample in samples if isinstance(sample, StaticFrame)]
