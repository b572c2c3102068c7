"""The reaction wheels that a plan slews on, and their limits."""

from typing import NamedTuple

import numpy as np

from spaceid_ros.errors import InputError, unknown
from spaceid_ros.model import inertial
from spaceid_ros.model.robot import Link, Robot
from spaceid_ros.settings import Settings


class Wheel(NamedTuple):
    """A wheel's joint, its speed limit in rad/s, and the acceleration in rad/s² that its torque gives it."""

    name: str
    velocity: float
    acceleration: float


def planned_wheels(robot: Robot, settings: Settings) -> list[Wheel]:
    """Return the wheels of `plan.wheels`. A limit in the settings takes the place of the URDF's."""
    own = settings.plan
    rotors = {link.joint.name: link for link in robot.links.values() if link.joint and link.joint.kind == "continuous"}
    wheels = []
    for name in dict.fromkeys(own.wheels):
        if name not in rotors or name not in robot.joint_index:
            raise unknown("continuous joint in 'plan.wheels':", name, rotors.keys() & robot.joint_index.keys())
        joint = robot.joints[robot.joint_index[name]]
        speed = own.max_wheel_speed or joint.max_velocity
        torque = own.max_wheel_torque or joint.max_effort
        if not np.isfinite(speed * torque):
            raise InputError(
                f"The URDF gives the wheel '{name}' no limit of velocity or effort. "
                "Add them, or set 'plan.max_wheel_speed' and 'plan.max_wheel_torque'."
            )
        moment = _axial_moment(rotors[name])
        if not moment > 0:
            raise InputError(f"The wheel '{name}' has no inertia about its axis. Give its link an <inertial>.")
        wheels.append(Wheel(name, speed, torque / moment))
    return wheels


def _axial_moment(link: Link) -> float:
    """Return a link's moment about its joint's axis, in kg m². Its π is about the joint's origin."""
    assert link.joint is not None
    return float(link.joint.axis @ inertial.tensor(link.linear[4:]) @ link.joint.axis)
