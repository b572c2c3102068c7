"""What the sensors say, free of ROS. Stamps are integer nanoseconds, and quaternions are xyzw.

`variance` holds six per-axis variances, in the order of the two fields before it, or None where none is given.
A negative or huge one marks its axis as not measured.
"""

from collections.abc import Sequence
from typing import NamedTuple

from spaceid_ros.errors import InputError

SECOND = 1_000_000_000
Floats = Sequence[float]


class ImuSample(NamedTuple):
    """The angular velocity in rad/s and the specific force in m/s², both in the axes of `frame`."""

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

_LENGTHS: dict[type, dict[str, int | None]] = {  # None for any
    ImuSample: {"angular_velocity": 3, "acceleration": 3, "variance": 6},
    PoseSample: {"position": 3, "xyzw": 4, "variance": 6},
    AttitudeSample: {"xyzw": 4, "variance": 3},
    TwistSample: {"linear": 3, "angular": 3, "variance": 6},
    CameraSample: {"position": 3, "xyzw": 4, "variance": 6},
    JointSample: {"names": None, "position": None, "velocity": None},
    ThrustSample: {"names": None, "thrust": None},
    WrenchSample: {"force": 3, "torque": 3},
    StaticFrame: {"position": 3, "xyzw": 4},
}


def check_shape(sample: Sample) -> None:
    """Raise `InputError` unless this is a sample whose vectors each have the right length."""
    kind = type(sample)
    if kind not in _LENGTHS:
        raise InputError(f"A {kind.__name__} is no sample. Valid choices: {', '.join(k.__name__ for k in _LENGTHS)}.")
    for field, length in _LENGTHS[kind].items():
        vector = getattr(sample, field)
        if (vector is None and field == "variance") or (_is_list(vector) and length in (None, len(vector))):
            continue
        wanted = "a list" if length is None else f"{length} numbers"
        raise InputError(f"'{field}' of a {kind.__name__} must be {wanted}, not {vector!r}.")


def _is_list(vector: object) -> bool:
    if type(vector) in (tuple, list):
        return True
    return not isinstance(vector, str) and hasattr(vector, "__len__") and getattr(vector, "ndim", 1) == 1
