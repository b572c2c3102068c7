"""The limits that a planned manoeuvre keeps."""

from collections.abc import Sequence

import numpy as np

from spaceid_ros.control.limits import POSITION_MARGIN, JointLimits
from spaceid_ros.control.plan import Plan
from spaceid_ros.errors import InputError
from spaceid_ros.model.robot import Robot
from spaceid_ros.model.spatial import Array
from spaceid_ros.settings import Settings

_CHECKS_PER_SPAN = 50


class Envelope:
    """Arrays are in the order of `joints`, the controller's. A joint whose safe range is a point stays there."""

    HEADROOM = 0.95  # of the speed and acceleration limits; the controller needs the rest to correct its errors

    def __init__(self, robot: Robot, settings: Settings) -> None:
        if not robot.joint_index.keys() - set(settings.joints.held):
            raise InputError("A plan needs a joint that can move. With thrusters alone, fire each of them in turn.")
        own, limits = settings.plan, JointLimits(robot, settings)
        self.joints, self.columns = limits.names, limits.columns
        self.lower = np.maximum(self._listed("lower", own.lower, limits.lower), limits.lower + POSITION_MARGIN)
        self.upper = np.minimum(self._listed("upper", own.upper, limits.upper), limits.upper - POSITION_MARGIN)
        bounded = np.isfinite(self.lower) & np.isfinite(self.upper)
        middle = np.clip(0.0, self.lower + 1, self.upper - 1)
        middle[bounded] = (self.lower[bounded] + self.upper[bounded]) / 2
        self.start = self._listed("start", own.start, middle)
        for name, low, start, high in zip(self.joints, self.lower, self.start, self.upper, strict=True):
            if low > high:
                raise InputError(f"'plan.lower', 'plan.upper' and the URDF's limits leave joint '{name}' no range.")
            if not (low < start < high or low == start == high):
                raise InputError(f"'plan.start' of '{name}' is {start:g}. It must lie between {low:g} and {high:g}.")
        self.velocity = self.HEADROOM * limits.velocity
        self.acceleration = np.full(len(self.joints), self.HEADROOM * limits.acceleration)
        self.moving = (self.lower < self.upper) & (self.velocity > 0)
        self.base_rate, self.impulse, self.thrust = own.max_base_rate, own.impulse, settings.controller.max_thrust
        self.thrusters = settings.thrusters.names if own.impulse else ()
        if own.impulse and not (self.thrusters and settings.thrusters.topic):
            raise InputError("'plan.impulse' needs 'thrusters.topic', and 'thrusters.names': the links that may fire.")
        if not (self.moving.any() or self.thrusters):
            raise InputError("No joint may move and no thruster may fire. Check 'plan.lower', '.upper' and '.impulse'.")

    def _listed(self, key: str, given: Sequence[float], default: Array) -> Array:
        if len(given) not in (0, 1, len(self.joints)):
            raise InputError(
                f"'plan.{key}' has {len(given)} numbers. Give one, or one each for {', '.join(self.joints)}."
            )
        return np.full(len(self.joints), given) if given else default

    def joint_strain(self, plan: Plan) -> Array:
        """(3, joints): the largest part of its range, speed and acceleration that each joint uses."""
        times = np.linspace(plan.knots[:-1], plan.knots[1:], _CHECKS_PER_SPAN).ravel()
        swing = plan.positions(times) - self.start
        used = swing.max(0), -swing.min(0), abs(plan.velocities(times)).max(0), abs(plan.accelerations(times)).max(0)
        room = self.upper - self.start, self.start - self.lower, self.velocity, self.acceleration
        up, down, *rates = np.array(used) * self.moving / np.where(self.moving, room, 1.0)
        return np.array([np.maximum(up, down), *rates])
