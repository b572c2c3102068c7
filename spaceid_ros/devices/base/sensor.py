"""A device whose readings the fit explains, and the quantities that it measures."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from math import inf
from typing import Any, ClassVar, NamedTuple

from spaceid_ros.devices.base.columns import Columns, layout_of
from spaceid_ros.devices.base.conventions import Mend, Mender, sample_mender
from spaceid_ros.devices.base.device import Device, Sample
from spaceid_ros.devices.base.survey import Inspection, Survey
from spaceid_ros.model.robot import Robot
from spaceid_ros.schema import setting

_FINE_NOISE = 0.1  # of the coarse noise: that of the good sensor which `spaceid check` assumes


class Channel(NamedTuple):
    """One three-axis quantity. Its levels are in `unit`. One in rad is an orientation, and comes as a quaternion."""

    name: str
    noise_key: str  # the setting that states its noise
    unit: str
    coarse_noise: float  # assumed until enough data show the real level
    absurd: float = inf  # larger readings are dropped
    rank: float = inf  # the channel of the lowest rank is the witness of the base's turning
    steers: bool = True  # a controller cannot use a sample that lacks one of its axes
    counts_gaps: bool = False  # its silences count as its sensor's gaps
    is_change: bool = False  # it is the rate of change of a velocity, so the model needs a second node just after each

    @property
    def is_orientation(self) -> bool:
        """Whether its readings are rotations."""
        return self.unit == "rad"

    @property
    def shows_rate(self) -> bool:
        """Whether it reads how fast its frame turns."""
        return self.unit == "rad/s"


class Blank(Enum):
    """What a sample means that has only zeros, or the identity."""

    READING = "it is a reading like any other"
    UNFILLED = "the driver does not fill it in"
    LOST = "tracking is lost"
    LOST_ONCE_FOUND = "tracking is lost if there has been a real reading, since an ideal simulation starts so"


class Carried(NamedTuple):
    """What one class of samples carries. Its fields are `stamp`, `frame`, a vector for each channel, and `variance`.

    `variance` has three entries for each channel, or is None. A negative or huge one marks its axis as not measured.
    """

    channels: tuple[Channel, ...]
    blank: Blank


def noise_setting(what: str, unit: str) -> Any:
    """Declare the setting of a channel's noise."""
    text = f"Noise of {what}, one sigma per sample and axis. Default: the message's covariance, or else estimated."
    return setting(None, text, unit, 0.0, 1e6)


@dataclass(frozen=True)
class SensorDevice(Device):
    """A subclass gives `section`, `samples` and `messages`, a `topic`, and a noise for each channel."""

    samples: ClassVar[Mapping[type, Carried]]
    layouts: ClassVar[Sequence[Sequence[str]]] = ()  # the quantities of its columns in a table, in each form
    shows_motion: ClassVar[bool] = True  # the fit can start from its readings alone
    tracks_place: ClassVar[bool] = False  # it says where the base is, or how fast it goes, in a world of its own
    of_spacecraft: ClassVar[bool] = False  # it suggests sparse telemetry of a slow motion, unless the place is tracked
    watches_target: ClassVar[bool] = False  # a free one, so it is silenced while the target is held

    frame: str = setting("", "Link that the sensor sits on. Default: the message's frame.")
    delay: float | None = setting(
        None,
        "How much later the stamps are than the moment they describe. Default: estimated, against the joints.",
        "s", -1.0, 1.0,
    )  # fmt: skip

    @property
    def sample_types(self) -> tuple[type, ...]:
        return tuple(self.samples)

    @property
    def channels(self) -> list[Channel]:
        """The channels that are read once it has a topic. Of one sample's, only the last may be left out."""
        return [channel for each in self.samples.values() for channel in each.channels]

    def stated_noise(self, channel: Channel) -> list[float | None]:
        """Return the noise that the settings give each axis of a channel."""
        return [getattr(self, channel.noise_key)] * 3

    def mends(self) -> dict[Channel, Mend]:
        """Return what its settings say of the conventions of each of its channels, or of none."""
        return {}

    def menders(self, robot: Robot) -> dict[type, Mender]:
        mends = self.mends()
        found = {kind: sample_mender([mends[c] for c in each.channels]) for kind, each in self.samples.items() if mends}
        return {kind: mender for kind, mender in found.items() if mender}

    def table_columns(self) -> list[Columns]:
        if not self.layouts:
            return super().table_columns()
        return [Columns("columns", layout_of(self.section, self.columns, self.layouts))]

    def from_row(self, stamp: int, values: list[float]) -> Sample:
        """Return a sample of one vector."""
        return self.sample_types[0](stamp, "", values)

    def frames_named(self, survey: Survey) -> list[str]:
        return [self.frame or survey.frame]

    def idealised(self, inspection: Inspection) -> "SensorDevice":
        noise: dict[str, Any] = {each.noise_key: _FINE_NOISE * each.coarse_noise for each in self.channels}
        return replace(self, frame="", **noise)
