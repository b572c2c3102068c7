"""How far a built robot may differ from its URDF, and its sensors and thrusters from their calibration."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from spaceid_ros.errors import unknown
from spaceid_ros.schema import Spec, checked, setting, tolerance_setting

# One sigma each, at level 1.
USUAL = {
    "link_mass": 0.01,
    "link_centre": 0.01,
    "link_inertia": 0.03,
    "joint_position": 5e-4,
    "joint_rotation": 1e-3,
    "joint_backlash": 1e-4,
    "gyro_misalignment": 0.002,
    "gyro_bias_walk": 1e-5,
    "accelerometer_scale": 0.002,
    "accelerometer_position": 0.002,
    "odometry_position": 0.002,
    "odometry_rotation": 0.003,
    "attitude_rotation": 0.001,
    "camera_position": 0.002,
    "camera_rotation": 0.003,
    "camera_range": 0.005,
    "thruster_direction": 0.01,
    "thruster_lag": 0.02,
}
_OF_EACH = {"links": ("link", ("mass", "centre", "inertia")), "joints": ("joint", ("position", "rotation", "backlash"))}
OWN_PREFIXES = tuple(f"tolerance.{group}." for group in _OF_EACH)


def _usual(name: str, description: str, unit: str = "") -> Any:
    return tolerance_setting(USUAL[name], description, unit)


class Stated(float):
    """A tolerance that the user has stated. It does not grow with its group."""


@dataclass(frozen=True)
class OwnTolerance:
    """A tolerance that the user states for one link or joint. `kind` is a key of `USUAL`."""

    name: str
    kind: str
    sigma: float


@dataclass(frozen=True)
class ToleranceSettings:
    """The section `tolerance`: how far a built robot may be off its URDF, as one sigma."""

    level: float = setting(
        1.0,
        "Factor on every default tolerance. At 0 the URDF and the sensors' calibration are exact, as in an ideal "
        "simulation, and no tolerance grows. A tolerance that you state is not scaled.",
        "", 0.0, 100.0,
    )  # fmt: skip
    link_mass: float | None = _usual(
        "link_mass", "Of a known link's mass, as a part of it. For one link: `tolerance.links.NAME.mass`."
    )
    link_centre: float | None = _usual(
        "link_centre", "Of its centre, as a part of its radius of gyration. For one: `tolerance.links.NAME.centre`."
    )
    link_inertia: float | None = _usual(
        "link_inertia", "Of its moments, as a part of each. For one: `tolerance.links.NAME.inertia`."
    )
    joint_position: float | None = _usual(
        "joint_position", "Of a moving joint's origin. For one joint: `tolerance.joints.NAME.position`.", "m"
    )
    joint_rotation: float | None = _usual(
        "joint_rotation", "Of its axis and its zero. For one: `tolerance.joints.NAME.rotation`.", "rad"
    )
    joint_backlash: float | None = _usual(
        "joint_backlash", "Its play, to either side. For one: `tolerance.joints.NAME.backlash`.", "rad or m"
    )
    gyro_misalignment: float | None = _usual("gyro_misalignment", "Of each of the gyro's axes.", "rad")
    gyro_bias_walk: float | None = _usual("gyro_bias_walk", "How fast the gyro's bias walks.", "rad/s/√s")
    accelerometer_scale: float | None = _usual(
        "accelerometer_scale", "Of each entry of the accelerometer's scale and misalignment matrix."
    )
    accelerometer_position: float | None = _usual("accelerometer_position", "Of where the accelerometer sits.", "m")
    odometry_position: float | None = _usual("odometry_position", "Of where the tracked frame sits.", "m")
    odometry_rotation: float | None = _usual("odometry_rotation", "Of the tracked frame's axes.", "rad")
    attitude_rotation: float | None = _usual("attitude_rotation", "Of the star tracker's axes.", "rad")
    camera_position: float | None = _usual("camera_position", "Of where the camera sits.", "m")
    camera_rotation: float | None = _usual("camera_rotation", "Of the camera's axes.", "rad")
    camera_range: float | None = _usual("camera_range", "Of the range that it reads, as a part of it.")
    thruster_direction: float | None = _usual("thruster_direction", "Of a thruster's direction.", "rad")
    thruster_lag: float | None = _usual(
        "thruster_lag", "Of how much later than stated the thrust follows its command.", "s"
    )
    own: tuple[OwnTolerance, ...] = ()

    def sigma(self, kind: str, name: str = "") -> float:
        """Return the tolerance of one `kind`: that of the link or joint `name`, or the stated one, or the default."""
        own = (each.sigma for each in self.own if (each.name, each.kind) == (name, kind))
        return self.of(USUAL[kind], next(own, getattr(self, kind)))

    def of(self, usual: float, stated: float | None = None) -> float:
        """Return a tolerance as it is stated, or else the usual one at this level."""
        return self.level * usual if stated is None else Stated(stated)


def own_tolerances(flat: Mapping[str, Any]) -> tuple[OwnTolerance, ...]:
    """Read the keys `tolerance.links.NAME.WHAT` and `tolerance.joints.NAME.WHAT`."""
    found = []
    for key, raw in sorted(flat.items()):
        _, group, rest = key.split(".", 2)
        name, _, what = rest.rpartition(".")
        prefix, choices = _OF_EACH[group]
        if what not in choices:
            raise unknown(f"tolerance in '{key}':", what, choices)
        sigma = checked(Spec(key, float, False, None, "", "", 0.0, 10.0, ()), raw)
        found.append(OwnTolerance(name, f"{prefix}_{what}", sigma))
    return tuple(found)
