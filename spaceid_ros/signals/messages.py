"""ROS messages to samples. Messages from rclpy and from `rosbags` have the same attributes."""

from collections.abc import Callable, Iterable
from typing import Any

from spaceid_ros.devices import DEVICES
from spaceid_ros.devices.base.fields import stamp_of, xyz, xyzw
from spaceid_ros.errors import LISTED_CHOICES, InputError, unknown
from spaceid_ros.settings import Settings
from spaceid_ros.signals.samples import SECOND, Sample, StaticFrame

STATIC_FRAMES_TOPIC = "/tf_static"
TRANSFORMS = "tf2_msgs/msg/TFMessage"
_MILLISECOND = SECOND // 1000
_COARSE_SECONDS = 3  # for which all stamps crowd into each first millisecond, as no real clock's do
CONVERTERS = {source: each.messages for device in DEVICES for source, each in device.inputs().items()}


def static_frames(message: Any) -> list[StaticFrame]:
    """Return the frames of a message on `/tf_static`."""
    return [
        StaticFrame(0, t.child_frame_id, t.header.frame_id, xyz(t.transform.translation), xyzw(t.transform.rotation))
        for t in message.transforms
    ]


class MessageReader:
    """Turns the messages of one topic into samples. A zero stamp gives way to the time of receipt."""

    ZERO_STAMPS_TO_WARN = 5  # a simulation's first few messages are rightly stamped zero

    def __init__(
        self, source: str, topic: str, type_name: str, settings: Settings, warn: Callable[[str], None]
    ) -> None:
        if type_name not in CONVERTERS[source]:
            raise InputError(
                f"Topic '{topic}' carries {type_name}, which cannot serve as {source}. "
                f"Valid choices: {', '.join(CONVERTERS[source])}."
            )
        self._device = device = settings.device_of(source)
        self.wanted_frame: str = getattr(device, device.frame_key).lstrip("/") if type_name == TRANSFORMS else ""
        if type_name == TRANSFORMS and not self.wanted_frame:
            raise InputError(
                f"The {source}'s topic '{topic}' carries transforms. Set '{source}.{device.frame_key}' to the target's."
            )
        self._other_frames: set[str] | None = set()  # None once the target's has come
        self._convert = CONVERTERS[source][type_name]
        self._topic = topic
        self._warn = warn
        self._zero_stamps = 0
        self._has_doubted = False
        self._coarse_stamps = 0  # in a row, that share their second with the last and lie in its first millisecond
        self._coarse_since = 0  # the second in which they began
        self.stamp = 0  # the latest header stamp, or 0 where there was none

    def read(self, message: Any, received: int) -> list[Sample]:
        """Return a message's samples.

        `received` is the time of receipt in nanoseconds, on the clock that the stamps use.
        """
        if (header := getattr(message, "header", None)) is not None:
            if not _MILLISECOND <= header.stamp.nanosec < SECOND:
                self._doubt_stamp(header.stamp)
            else:
                self._coarse_stamps = 0
            self.stamp = stamp_of(header)
            if not self.stamp:
                self._zero_stamps += 1
                if self._zero_stamps == self.ZERO_STAMPS_TO_WARN:
                    self._warn(f"The stamps on '{self._topic}' are zero; the time of receipt is used instead.")
        samples = self._convert(self._device, message, self.stamp or received)
        if self.wanted_frame and self._other_frames is not None:
            if samples:
                self._other_frames = None
            elif len(self._other_frames) <= LISTED_CHOICES:
                self._other_frames.update(each.child_frame_id for each in message.transforms)
        return samples

    def _doubt_stamp(self, stamp: Any) -> None:
        """Name a `nanosec` that is out of range, or that holds microseconds: for seconds it varies, but stays small."""
        if stamp.nanosec >= SECOND:
            self._warn_once(f"The stamps on '{self._topic}' have a 'nanosec' of over 10⁹, so their times may be wrong.")
        elif 0 < stamp.sec * SECOND + stamp.nanosec - self.stamp < _MILLISECOND:
            self._coarse_since = self._coarse_since if self._coarse_stamps else stamp.sec
            self._coarse_stamps += 1
            if stamp.sec - self._coarse_since >= _COARSE_SECONDS and self._coarse_stamps > _COARSE_SECONDS:
                self._warn_once(
                    f"The stamps on '{self._topic}' seem to hold microseconds in 'nanosec', so they are up to a second "
                    "early. Correct the driver."
                )

    def _warn_once(self, text: str) -> None:
        if not self._has_doubted:
            self._has_doubted = True
            self._warn(text)

    def lack(self) -> str:
        """Return why the messages so far have given no sample, if that is for want of the target's frame."""
        others = self._other_frames  # another thread may be reading messages
        return str(self.missed(others.copy())) if others else ""

    def missed(self, others: Iterable[str]) -> InputError:
        """Return the error for a topic of transforms that has only these other frames."""
        role = f"'{self._device.section}.{self._device.frame_key}' (not on '{self._topic}'):"
        return unknown(role, self.wanted_frame, others)
