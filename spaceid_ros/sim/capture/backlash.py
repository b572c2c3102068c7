"""A robot whose gears have play."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from spaceid_ros.model.spatial import Array
from spaceid_ros.sim.plant import Plant

_TIMESTEP = 0.005  # s
_LINK_ARMATURE = 30.0  # kg m², which keeps the gear's spring slow against that step
_STIFFNESS = 2e5  # N m/rad of a gear in mesh
_DAMPING = 1500.0  # N m s/rad in mesh
_DRAG = 30.0  # N m s/rad within the play
_SERVO_TIME = 0.05  # s


class PlantWithBacklash(Plant):
    """The motors follow their commands and carry the encoders. The links float within `play`, in rad in all."""

    def __init__(self, urdf: str, thrusters: Sequence[str], play: float) -> None:
        super().__init__(urdf, thrusters=thrusters, timestep=_TIMESTEP, servoed=False)
        self._play = play
        self._motor_rates = np.zeros(len(self.joint_names))
        self._motors: Array | None = None

    @property
    def joint_positions(self) -> Array:
        """The motors' positions, which the encoders read."""
        return super().joint_positions if self._motors is None else self._motors

    @property
    def joint_velocities(self) -> Array:
        """The motors' velocities."""
        return self._motor_rates

    def follow(self, tick: float, velocity: ArrayLike) -> None:
        """Advance by `tick` under a velocity command to the motors."""
        self.model.dof_armature[-len(self.joint_names) :] = _LINK_ARMATURE
        for _ in range(round(tick / _TIMESTEP)):
            twist = self.joint_positions - super().joint_positions
            strain = twist - np.clip(twist, -self._play / 2, self._play / 2)
            damping = np.where(strain != 0, _DAMPING, _DRAG)
            torque = _STIFFNESS * strain + damping * (self._motor_rates - super().joint_velocities)
            self._motors = self.joint_positions + _TIMESTEP * self._motor_rates
            self._motor_rates = self._motor_rates + _TIMESTEP / _SERVO_TIME * (np.asarray(velocity) - self._motor_rates)
            self.step(_TIMESTEP, torque)
