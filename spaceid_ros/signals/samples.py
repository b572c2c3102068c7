"""What the sensors say, free of ROS. Stamps are integer nanoseconds, and quaternions are xyzw.

`variance` holds six per-axis variances, in the order of the two fields before it, or None where none is given.
"""

from collections.abc import Sequence
from typing import NamedTuple

SECOND = 1_000_000_000
Floats = Sequence[float]


class ImuSample(NamedTuple):
    stamp: int
    frame: str
    angular_velocity: Floats
    acceleration: Floats
    variance: Floats | None = None


class PoseSample(NamedTuple):
    """The pose of `frame` in a free-falling world."""

    stamp: int
    frame: str
    position: Floats
    xyzw: Floats
    variance: Floats | None = None


class AttitudeSample(NamedTuple):
    """The orientation of `frame` in an inertial frame. Its three variances are about the axes of `frame`."""

    stamp: int
    frame: str
    xyzw: Floats
    variance: Floats | None = None


class TwistSample(NamedTuple):
    """The velocity of `frame`."""

    stamp: int
    frame: str
    linear: Floats
    angular: Floats
    variance: Floats | None = None


class CameraSample(NamedTuple):
    """The pose of the target in the camera's `frame`."""

    stamp: int
    frame: str
    position: Floats
    xyzw: Floats
    variance: Floats | None = None


class JointSample(NamedTuple):
    """Either array may be empty or shorter than `names`."""

    stamp: int
    names: Sequence[str]
    position: Floats
    velocity: Floats


class ThrustSample(NamedTuple):
    """Thrust along +z of each named link, held until that link's next command."""

    stamp: int
    names: Sequence[str]
    thrust: Floats


class WrenchSample(NamedTuple):
    """The net commanded wrench in `frame`, held until the next."""

    stamp: int
    frame: str
    force: Floats
    torque: Floats


class StaticFrame(NamedTuple):
    """The fixed pose of `frame` in `parent`, from `/tf_static`."""

    stamp: int
    frame: str
    parent: str
    position: Floats
    xyzw: Floats


SensorSample = ImuSample | PoseSample | AttitudeSample | TwistSample | CameraSample
Sample = SensorSample | JointSample | ThrustSample | WrenchSample | StaticFrame
