"""Settings of the manoeuvre planner. The arm's joints and their limits are the controller's."""

from dataclasses import dataclass
from typing import Any

from spaceid_ros.schema import setting


def _per_joint(what: str, default: str) -> Any:
    return setting((), f"{what}: one for all commanded joints, or one each. Default: {default}.", "rad or m", -1e3, 1e3)


def _rate(sensor: str, default: float) -> Any:
    return setting(default, f"Sample rate of the {sensor}, for the sigmas to expect.", "Hz", 0.01, 1e5)


@dataclass(frozen=True)
class PlanSettings:
    """The section `plan`."""

    lower: tuple[float, ...] = _per_joint("Lower end of the range that is safe", "the URDF's limit")
    upper: tuple[float, ...] = _per_joint("Upper end of the range that is safe", "the URDF's limit")
    start: tuple[float, ...] = _per_joint("Where the motion starts and ends", "the middle of the safe range")
    max_base_rate: float = setting(0.1, "Fastest that the base may turn.", "rad/s", 1e-4, 10.0)
    impulse: float = setting(0.0, "Budget for all of `thrusters.names` together; 0 forbids firing.", "N s", 0.0, 1e9)
    wheels: tuple[str, ...] = setting((), "The joints of the reaction wheels to slew on.")
    max_wheel_speed: float = setting(
        0.0, "Largest change of a wheel's speed; 0 takes the URDF's `velocity`.", "rad/s", 0.0, 1e5
    )
    max_wheel_torque: float = setting(0.0, "Largest torque of a wheel; 0 takes the URDF's `effort`.", "N m", 0.0, 1e6)
    imu_rate: float = _rate("IMU", 50.0)
    odometry_rate: float = _rate("odometry", 10.0)
    attitude_rate: float = _rate("star tracker", 1.0)
    camera_rate: float = _rate("camera", 4.0)
    target_distance: float = setting(1.5, "How far along the camera's z axis its target starts.", "m", 0.0, 1e3)
