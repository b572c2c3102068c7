"""What every device declares: its settings, its samples and its messages."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Protocol

from spaceid_ros.devices.base.cdr import QuickReader
from spaceid_ros.devices.base.search import Search
from spaceid_ros.devices.base.survey import Finding, Inspection, Survey


class Sample(Protocol):
    """What a device says at one moment, free of ROS: a named tuple that begins with its stamp, in nanoseconds.

    Its vectors have three entries. `xyzw` is a quaternion, and a sample with `names` has lists of any length.
    """

    @property
    def stamp(self) -> int:
        """The time that the device gives it."""

    @property
    def _replace(self) -> Callable[..., Any]: ...


Converters = Mapping[str, Callable[[Any, Any, int], list[Sample]]]  # by type: takes the device, a message and its stamp
Written = tuple[str, dict[str, Any]]  # a message's frame, and its other fields, nested


class Input(NamedTuple):
    """One topic of a device."""

    key: str  # of the setting that names it
    messages: Converters


@dataclass(frozen=True)
class Device:
    """A subclass's fields are its settings, and its class attributes say what it is. Without a topic it is not used."""

    section: ClassVar[str]  # its name in `Devices`
    messages: ClassVar[Converters]  # best first. Messages from rclpy, `rosbags` and `quick` have the same attributes.
    quick: ClassVar[Mapping[str, QuickReader]] = {}  # by type, for messages that come at high rates
    frame_key: ClassVar[str] = ""  # the setting that picks its frame, where it reads `/tf`
    needs_high_rate: ClassVar[bool] = False  # to follow any but a slow motion
    shares_stamps: ClassVar[bool] = False  # several publishers may each send a part, under one stamp
    holds: ClassVar[bool] = False  # a message stands until the next, so silence is no fault

    topic: str = ""

    @property
    def sample_types(self) -> tuple[type, ...]:
        """The classes of its samples."""
        raise NotImplementedError

    def inputs(self) -> dict[str, Input]:
        """Return the topics that it can have, by the name of each as a source."""
        return {self.section: Input("topic", self.messages)}

    @property
    def topics(self) -> dict[str, str]:
        """The topics that are set, by source."""
        return {source: topic for source, each in self.inputs().items() if (topic := getattr(self, each.key))}

    def in_namespace(self, prefix: str) -> "Device":
        """Return the same device with each relative topic in full."""
        relative = {source: topic for source, topic in self.topics.items() if not topic.startswith("/")}
        return replace(self, **{self.inputs()[source].key: f"{prefix}/{topic}" for source, topic in relative.items()})

    def written(self, sample: Any, latest: Mapping[type, Any]) -> Written | None:
        """Return a sample as a message of the first type in `messages`. `latest` has the last sample of each class."""
        return None

    def note(self, survey: Survey, message: Any) -> None:
        """Keep in a survey what `propose` and `findings` need to know of one more message of a type in `messages`."""

    def propose(self, search: Search) -> dict[str, Any]:
        """Return the settings of its section that suit a bag, or none."""
        found = search.pick(name.rpartition("/")[2] for name in self.messages)
        return {"topic": found.topic, **search.frame(found, self.section)} if found else {}

    def frames_named(self, survey: Survey) -> list[str]:
        """Return the frames that must lie on the robot for one of its topics to be used."""
        return []

    def findings(self, survey: Survey, inspection: Inspection) -> Iterator[Finding]:
        """Yield what `spaceid check` should say of one of its topics."""
        yield from ()

    def idealised(self, inspection: Inspection) -> "Device":
        """Return it with all that the planner must be told, so that `spaceid check` can see what it determines."""
        return self
