"""Samples to ROS messages, as plain nested fields that rclpy and `rosbags` can each fill a message from."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from spaceid_ros.devices import DEVICES
from spaceid_ros.signals.samples import SECOND, Sample

_DEVICE_OF = {kind: device for device in DEVICES for kind in device.sample_types}


class Outgoing(NamedTuple):
    """One message for a source's topic."""

    source: str  # a key of `Settings.topics`
    type_name: str
    stamp: int
    fields: dict[str, Any]


def to_messages(samples: Iterable[Sample]) -> Iterator[Outgoing]:
    """Yield the standard message for each sample. Samples that make one message must come in the same call."""
    latest: dict[type, Sample] = {}
    for sample in samples:
        latest[type(sample)] = sample
        if (device := _DEVICE_OF.get(type(sample))) and (written := device.written(sample, latest)):
            frame, fields = written
            header = {"stamp": {"sec": sample.stamp // SECOND, "nanosec": sample.stamp % SECOND}, "frame_id": frame}
            yield Outgoing(device.section, next(iter(device.messages)), sample.stamp, {"header": header, **fields})
