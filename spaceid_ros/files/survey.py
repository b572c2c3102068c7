"""What a bag's topics hold: their timing, frames and names."""

from collections.abc import Iterable
from typing import Any

from spaceid_ros.devices import DEVICES
from spaceid_ros.devices.base.fields import stamp_of, xyz
from spaceid_ros.devices.base.survey import Survey
from spaceid_ros.files.sources.bag import Bag

_MOST_NAMES = 2000  # that are remembered, which bounds the memory


def survey(bag: Bag, topics: Iterable[str]) -> dict[str, Survey]:
    """Return a survey of these topics, from one pass over the bag."""
    found = {topic: Survey(topic, bag.topics[topic].type_name) for topic in topics}
    readers = {topic: [each for each in DEVICES if found[topic].type_name in each.messages] for topic in found}
    for topic, received, message in bag.messages(found):
        each = found[topic]
        _note_header(each, received, message, getattr(message, "child_frame_id", None))
        for device in readers[topic]:
            device.note(each, message)
        if each.type_name.endswith("/JointState") and len(each.names) < _MOST_NAMES:
            each.names.update(message.name)
            each.positioned.update(message.name[: len(message.position)])
        elif each.type_name.endswith("MultiArray"):
            each.widths.add(len(message.data))
        elif each.type_name.endswith("/TFMessage"):
            for transform in message.transforms:
                _note_transform(each, received, transform)
    return found


def _note_header(each: Survey, received: int, message: Any, frame: str | None = None) -> None:
    header = getattr(message, "header", None)
    each.received.append(received)
    each.stamps.append(stamp_of(header) if header else 0)
    if header and len(each.frames) < _MOST_NAMES:
        each.frames[header.frame_id if frame is None else frame] += 1


def _note_transform(topic: Survey, received: int, transform: Any) -> None:
    child = transform.child_frame_id.lstrip("/")
    if child not in topic.children and len(topic.children) < _MOST_NAMES:
        topic.children[child] = Survey(topic.topic, topic.type_name)
    if each := topic.children.get(child):
        _note_header(each, received, transform)
        if len(each.positions) < 2:
            each.positions.add(tuple(xyz(transform.transform.translation)))
