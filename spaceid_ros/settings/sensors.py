"""Settings of the inputs. A sensor without a topic is not used."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from spaceid_ros.errors import unknown
from spaceid_ros.settings.schema import Spec, checked, setting
from spaceid_ros.settings.tolerance import tolerance_setting

JOINT_NOISE_PREFIX = "joints.noise."


def _noise(what: str, unit: str) -> Any:
    text = f"Noise of {what}, one sigma per sample and axis. Default: the message's covariance, or else estimated."
    return setting(None, text, unit, 0.0, 1e6)


def _delay(default: float | None = None) -> Any:
    ending = " Default: estimated, against the joints." if default is None else ""
    return setting(default, "How much later the stamps are than the moment they describe." + ending, "s", -1.0, 1.0)


@dataclass(frozen=True)
class ImuSettings:
    """The section `imu`: a gyro, and perhaps an accelerometer."""

    topic: str = setting("", "`sensor_msgs/Imu` topic.")
    frame: str = setting("", "Link that the sensor sits on. Default: the message's frame.")
    noise: float | None = _noise("the gyro", "rad/s")
    bias: float = setting(0.01, "Prior sigma of the gyro's unknown offset.", "rad/s", 0.0, 10.0)
    scale_sigma: float | None = tolerance_setting("gyro_scale", "Tolerance of the gyro's scale, as a part of it.")
    acceleration_noise: float | None = setting(
        None, "Noise of the accelerometer, which is used only where this is set.", "m/s²", 0.0, 1e6
    )
    acceleration_bias: float = setting(0.01, "Prior sigma of the accelerometer's unknown offset.", "m/s²", 0.0, 100.0)
    delay: float | None = _delay()


@dataclass(frozen=True)
class JointSettings:
    """The section `joints`: encoders and tachometers."""

    topic: str = setting("", "`sensor_msgs/JointState` topic. Several publishers may share it.")
    position_noise: float | None = setting(
        None,
        "Noise of joint positions. For one joint: `joints.noise.NAME.position`. Default: estimated.",
        "rad or m",
        0.0,
        1e6,
    )
    velocity_noise: float | None = setting(
        None,
        "Noise of joint velocities. For one: `joints.noise.NAME.velocity`. Default: estimated.",
        "rad/s or m/s",
        0.0,
        1e6,
    )
    held: tuple[str, ...] = setting((), "Joints that are never published and stay at zero.")
    delay: float = _delay(0.0)
    own_noise: tuple[tuple[str, str, float], ...] = ()  # of single joints: the name, `position` or `velocity`, a sigma

    def noise(self, joint: str, what: str) -> float | None:
        """Return the noise that is stated for a joint's `position` or `velocity`."""
        own = (sigma for name, kind, sigma in self.own_noise if (name, kind) == (joint, what))
        return next(own, getattr(self, f"{what}_noise"))


def own_joint_noise(flat: Mapping[str, Any]) -> tuple[tuple[str, str, float], ...]:
    """Read the keys `joints.noise.NAME.position` and `joints.noise.NAME.velocity`."""
    found = []
    for key, raw in sorted(flat.items()):
        name, _, what = key.removeprefix(JOINT_NOISE_PREFIX).rpartition(".")
        if what not in ("position", "velocity"):
            raise unknown(f"noise in '{key}':", what, ("position", "velocity"))
        found.append((name, what, checked(Spec(key, float, False, None, "", "", 0.0, 1e6, ()), raw)))
    return tuple(found)


@dataclass(frozen=True)
class OdometrySettings:
    """The section `odometry`: the base's pose and twist."""

    topic: str = setting(
        "", "Base pose and velocity: `nav_msgs/Odometry`, `PoseStamped`, `PoseWithCovarianceStamped` or `TwistStamped`."
    )
    twist_topic: str = setting("", "A `TwistStamped` topic beside a `PoseStamped` one.")
    frame: str = setting("", "Link that is tracked. Default: `child_frame_id`, or else the base link.")
    twist_frame: str = setting("body", "Axes of the twist.", choices=("body", "world"))
    position_noise: float | None = _noise("the position", "m")
    orientation_noise: float | None = _noise("the orientation", "rad")
    linear_velocity_noise: float | None = _noise("the linear velocity", "m/s")
    angular_velocity_noise: float | None = _noise("the angular velocity", "rad/s")
    delay: float | None = _delay()


@dataclass(frozen=True)
class ThrusterSettings:
    """The section `thrusters`: their commands, and how the valves follow them."""

    topic: str = setting("", "Thruster commands: `JointState`, `WrenchStamped` or `Float64MultiArray`.")
    names: tuple[str, ...] = setting((), "Thruster links, in the order of a `Float64MultiArray`.")
    scale: tuple[float, ...] = setting(
        (1.0,), "Thrust of a `Float64MultiArray` value of 1, for duty cycles: one for all, or one each.", "N", 0.0
    )
    frame: str = setting("", "Link of a `WrenchStamped`. Default: the message's frame.")
    rise_time: float = setting(0.0, "Time constant with which thrust follows its command.", "s", 0.0, 5.0)
    minimum_pulse: float = setting(0.0, "Shortest firing: a shorter command fires this long.", "s", 0.0, 1.0)
    gain_sigma: float | None = tolerance_setting(
        "thruster_gain",
        "Tolerance of each thruster's true over commanded thrust. "
        "The gain that all thrusters share has the default tolerance, or this one if it is smaller.",
    )
    delay: float = setting(0.0, "How long after its stamp a command takes effect.", "s", -1.0, 1.0)
