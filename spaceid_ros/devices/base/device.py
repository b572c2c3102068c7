"""What every device declares: its settings, its samples and its messages."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Protocol

from spaceid_ros.devices.base.cdr import QuickReader
from spaceid_ros.devices.base.columns import Columns, ColumnSearch
from spaceid_ros.devices.base.conventions import Convention, Mender
from spaceid_ros.devices.base.search import Search
from spaceid_ros.devices.base.survey import Finding, Inspection, Survey
from spaceid_ros.errors import InputError
from spaceid_ros.model.robot import Robot
from spaceid_ros.schema import setting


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
    takes_part_rows: ClassVar[bool] = False  # of a table: each value stands alone, so a row may lack some

    topic: str = ""
    columns: tuple[str, ...] = ()
    column_units: tuple[str, ...] = setting(
        (), "Units that overrule a table's, such as `[mm, deg]`. Each holds for the columns of its quantity."
    )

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
        full: dict[str, Any] = {self.inputs()[source].key: f"{prefix}/{topic}" for source, topic in relative.items()}
        return replace(self, **full)

    def written(self, sample: Any, latest: Mapping[type, Any]) -> Written | None:
        """Return a sample as a message of the first type in `messages`. `latest` has the last sample of each class."""
        return None

    def conventions(self, robot: Robot, active: Sequence[str]) -> Iterator[Convention]:
        """Yield each slip that its messages can have. `active` names its joints that move, or its links that fire."""
        yield from ()

    def menders(self, robot: Robot) -> dict[type, Mender]:
        """Return what brings each class of its samples into our conventions. One that needs nothing is left out."""
        return {}

    def table_columns(self) -> list[Columns]:
        """Return what it reads from a table, or raise `InputError` if its settings do not say."""
        raise InputError(f"'{self.section}' is not read from tables.")

    def from_row(self, stamp: int, values: list[float]) -> Sample:
        """Return the sample of one row's values, in the order of `table_columns` and in SI units."""
        raise NotImplementedError

    def propose_columns(self, search: ColumnSearch) -> dict[str, Any]:
        """Return the settings of its section that suit a recording's tables, or none."""
        return {}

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
