"""The robot's own motion: from the gyro and the encoders, or by dead reckoning where they have failed."""

from collections.abc import Sequence

import numpy as np

from spaceid_ros.control.actuators.servos import Servos
from spaceid_ros.control.constraints.limits import JointLimits
from spaceid_ros.control.floating import FloatingModel
from spaceid_ros.control.state.gyro_bias import GyroBias
from spaceid_ros.control.state.sensing import Attitude, Joints, changed_at, is_frozen, usable, watch_repeats
from spaceid_ros.model.robot import Robot
from spaceid_ros.model.spatial import EYE, Array, length
from spaceid_ros.settings import Settings
from spaceid_ros.signals.samples import SECOND, Floats

_SIGNIFICANT_SIGMAS = 4.0  # of the bias's change, over its three axes


class Navigation:
    """The inertial axes are the base's at the gyro's first reading."""

    def __init__(self, robot: Robot, model: FloatingModel, limits: JointLimits, settings: Settings) -> None:
        self._robot = robot
        self._model = model
        self._limits = limits
        self._held = settings.joints.held
        self._timeout = round(settings.controller.sensor_timeout * SECOND)
        self._rotation_gyro_to_base = EYE
        self._applied_bias = np.zeros(3)
        self.bias = GyroBias(settings.imu.bias)
        self.restart()

    def restart(self) -> None:
        """Forget all readings, as after a step of the clock."""
        self.attitude = Attitude(self._timeout)
        self.joints = Joints(self._robot, self._held, self._timeout, self._limits.names)
        self.servos = Servos(len(self._limits.names))
        self.gyro_repeats = watch_repeats(3)
        self._raw_attitude = Attitude(self._timeout)
        self._gyro_is_broken = False
        self.bias.interrupt()
        self.trust_sensors()

    def trust_sensors(self) -> None:
        """End the dead reckoning."""
        self._joint_anchors: dict[int, float] = {}  # by column: the position, less the commands' integral
        self._momentum: Array | None = None  # in inertial axes, while it stands in for the gyro

    def add_gyro(self, stamp: int, rate: Floats, rotation_gyro_to_base: Array) -> None:
        """Take a reading of the gyro, in its own axes."""
        last = self._raw_attitude.stamp
        if last is not None and stamp <= last:
            return
        self._gyro_is_broken = not usable(rate, 3)
        if self._gyro_is_broken:
            return
        if last is not None and stamp - last > self._timeout:
            self.bias.interrupt()
        if last is None:  # an estimate may have come before the gyro's axes were known
            self.bias.value = rotation_gyro_to_base @ self._rotation_gyro_to_base.T @ self.bias.value
        else:
            self.bias.walk((stamp - last) / SECOND)
        self._rotation_gyro_to_base = rotation_gyro_to_base
        self.gyro_repeats.add(stamp, tuple(rate))
        in_base = rotation_gyro_to_base @ np.array(rate)
        self._raw_attitude.add(stamp, in_base)
        if self._momentum is None:
            self.attitude.add(stamp, in_base - self._applied_bias)

    def add_orientation(self, stamp: int, rotation: Array, noise: float) -> None:
        """Take the base's orientation in any inertial frame, and its sigma in rad."""
        if is_frozen(self.gyro_repeats, self._timeout):
            self.bias.interrupt()
        elif self.bias.is_due(stamp) and self._raw_attitude.covers(stamp):
            self.bias.add(stamp, rotation, noise, self._raw_attitude.at(stamp)[0])

    def tell_bias(self, bias: Array, sigma: float) -> None:
        """Take the estimator's bias, in the gyro's axes."""
        self.bias.adopt(self._rotation_gyro_to_base @ bias, sigma)

    def apply_bias(self, always: bool) -> float:
        """Correct the gyro from now on, and return by how much the correction has changed, in rad/s.

        Unless `always`, only a significant change is made, since each one disturbs the target's track.
        """
        change = length(self.bias.value - self._applied_bias)
        if not (always or change > _SIGNIFICANT_SIGMAS * self.bias.sigma):
            return 0.0
        self._applied_bias = self.bias.value
        return change

    def gyro_fault(self, now: int) -> str:
        """Return why the gyro cannot be used, or nothing."""
        if self._gyro_is_broken:
            return "the gyro's rate is not finite"
        last = self._raw_attitude.stamp
        return "" if last is not None and now - last <= self._timeout else "no recent gyro data"

    def fault(self, now: int) -> str:
        """Return why the robot's state is not measured, or nothing."""
        return self.gyro_fault(now) or self.joints.fault(now)

    def reckon_joints(self, names: Sequence[str]) -> None:
        """Take these joints to have obeyed their commands since their positions last changed."""
        for name in set(names) & set(self._limits.names):
            encoder = self.joints.encoders[name]
            index = self._limits.names.index(name)
            if encoder.stamp is not None:
                travel = self.servos.expected(changed_at(encoder.repeats))[0][index]
                self._joint_anchors.setdefault(index, encoder.position - travel)

    def reckon_attitude(self) -> None:
        """Take the angular momentum to have stayed as it was when the gyro's reading last changed."""
        if self._momentum is None and self.can_reckon:
            stamp = changed_at(self.gyro_repeats)
            self.attitude.rewind(stamp)
            rotation, rate = self.attitude.at(stamp)
            positions, rates = self.joints_at(stamp)
            self._model.place(positions)
            self._momentum = rotation @ self._model.posture().momentum(rate, rates)

    @property
    def can_reckon(self) -> bool:
        """Whether both sensors have been heard at all."""
        return self.joints.has_data and self.attitude.stamp is not None

    @property
    def skew(self) -> int:
        """The nanoseconds between the newest readings of the gyro and of the commanded joints, at most."""
        gyro = self._raw_attitude.stamp or 0
        return max(abs((self.joints.encoders[name].stamp or 0) - gyro) for name in self._limits.names)

    def covers(self, stamp: int) -> bool:
        """Return whether the robot's motion at a time is known."""
        return self.attitude.covers(stamp) and (bool(self._joint_anchors) or self.joints.covers(stamp))

    def joints_at(self, stamp: int) -> tuple[Array, Array]:
        """Return the positions and rates of all joints."""
        positions, rates = self.joints.at(stamp)
        if self._joint_anchors:
            travel, commanded = self.servos.expected(stamp)
            rates = rates.copy()
            for index, anchor in self._joint_anchors.items():
                positions[self._limits.columns[index]] = anchor + travel[index]
                rates[self._limits.columns[index]] = commanded[index]
        return positions, rates

    def attitude_now(self, now: int, inverse_inertia: Array, joint_momentum: Array) -> tuple[Array, Array]:
        """Return the base's attitude and rate. Without a gyro the rate is I⁻¹ (Rᵀ L − A q̇)."""
        if self._momentum is not None:
            rotation = self.attitude.at(now)[0]
            self.attitude.add(now, inverse_inertia @ (self._momentum @ rotation - joint_momentum))
        return self.attitude.at(now)
