"""The limits that a planned manoeuvre keeps."""

from collections.abc import Sequence

import numpy as np

from spaceid_ros.control.constraints.limits import POSITION_MARGIN, JointLimits
from spaceid_ros.control.plan import Plan
from spaceid_ros.errors import InputError
from spaceid_ros.model.robot import Robot
from spaceid_ros.model.spatial import Array
from spaceid_ros.planning.wheels import planned_wheels
from spaceid_ros.settings import Settings
from spaceid_ros.settings.plan import PlanSettings

_CHECKS_PER_SPAN = 50  # instants between two knots, at which a plan's limits are checked


class Envelope:
    """Arrays are in the order of `joints`: the controller's, and then the wheels.

    A joint whose safe range is a point stays there. A wheel's motion is counted from its steady spin.
    """

    HEADROOM = 0.95  # of the speed and acceleration limits; the controller needs the rest to correct its errors

    def __init__(self, robot: Robot, settings: Settings) -> None:
        if not robot.joint_index.keys() - set(settings.joints.held):
            raise InputError("A plan needs a joint that can move. With thrusters alone, fire each of them in turn.")
        own = settings.plan
        wheels = planned_wheels(robot, settings)
        limits = JointLimits(robot, settings)
        in_arm = np.array([name not in own.wheels for name in limits.names])
        self.arm = tuple(name for name in limits.names if name not in own.wheels)
        self.joints = self.arm + tuple(wheel.name for wheel in wheels)
        self.is_wheel = np.arange(len(self.joints)) >= len(self.arm)
        lower, start, upper = self._safe_range(own, limits.lower[in_arm], limits.upper[in_arm])
        endless = np.full(len(wheels), np.inf)
        self.lower = np.r_[lower, -endless]
        self.upper = np.r_[upper, endless]
        self.start = np.r_[start, np.zeros(len(wheels))]
        self.velocity = self.HEADROOM * np.r_[limits.velocity[in_arm], [wheel.velocity for wheel in wheels]]
        accelerations = [limits.acceleration] * len(self.arm) + [wheel.acceleration for wheel in wheels]
        self.acceleration = self.HEADROOM * np.array(accelerations)
        self.moving = (self.lower < self.upper) & (self.velocity > 0)
        self.base_rate = own.max_base_rate
        self.impulse = own.impulse
        self.thrust = settings.controller.max_thrust
        self.thrusters = settings.thrusters.names if own.impulse else ()
        if own.impulse and not (self.thrusters and settings.thrusters.topic):
            raise InputError("'plan.impulse' needs 'thrusters.topic', and 'thrusters.names': the links that may fire.")
        if not (self.moving.any() or self.thrusters):
            raise InputError("No joint may move and no thruster may fire. Check 'plan.lower', '.upper' and '.impulse'.")

    def _safe_range(self, own: PlanSettings, lowest: Array, highest: Array) -> tuple[Array, Array, Array]:
        """Return the lower ends, the start and the upper ends of the arm's joints, given the URDF's limits."""
        lower = np.maximum(self._listed("lower", own.lower, lowest), lowest + POSITION_MARGIN)
        upper = np.minimum(self._listed("upper", own.upper, highest), highest - POSITION_MARGIN)
        bounded = np.isfinite(lower) & np.isfinite(upper)
        middle = np.clip(0.0, lower + 1, upper - 1)
        middle[bounded] = (lower[bounded] + upper[bounded]) / 2
        starts = self._listed("start", own.start, middle)
        for name, low, start, high in zip(self.arm, lower, starts, upper, strict=True):
            if low > high:
                raise InputError(f"'plan.lower', 'plan.upper' and the URDF's limits leave joint '{name}' no range.")
            if not (low < start < high or low == start == high):
                raise InputError(f"'plan.start' of '{name}' is {start:g}. It must lie between {low:g} and {high:g}.")
        return lower, starts, upper

    def _listed(self, key: str, given: Sequence[float], default: Array) -> Array:
        if len(given) not in (0, 1, len(self.arm)):
            raise InputError(f"'plan.{key}' has {len(given)} numbers. Give one, or one each for {', '.join(self.arm)}.")
        return np.full(len(self.arm), given) if given else default

    def joint_strain(self, plan: Plan) -> Array:
        """Return the largest part of its range, speed and acceleration that each joint uses: (3, joints)."""
        times = np.linspace(plan.knots[:-1], plan.knots[1:], _CHECKS_PER_SPAN).ravel()
        swing = plan.positions(times) - self.start
        used = swing.max(0), -swing.min(0), abs(plan.velocities(times)).max(0), abs(plan.accelerations(times)).max(0)
        room = self.upper - self.start, self.start - self.lower, self.velocity, self.acceleration
        up, down, *rates = np.array(used) * self.moving / np.where(self.moving, room, 1.0)
        return np.array([np.maximum(up, down), *rates])
