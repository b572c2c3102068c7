"""The thrusters, and the momentum that they have given the robot."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import nnls

from spaceid_ros.control.floating import FloatingModel
from spaceid_ros.model.spatial import Array, cross

_THRIFT = 0.01  # weight of the thrusts themselves, so that no two push against each other


class Thrusters:
    """Each pushes along +z of its link, with 0 to `max_thrust`. The model must be placed."""

    def __init__(self, model: FloatingModel, names: Sequence[str], max_thrust: float) -> None:
        self._model, self.names, self.max_thrust = model, tuple(names), max_thrust

    def wrench_map(self, centre: Array) -> Array:
        """From thrusts to force and torque about `centre`, in base axes: (6, thrusters)."""
        frames = np.array([self._model.transform_to_base(name) for name in self.names])
        directions = frames[:, :3, 2]
        return np.hstack([directions, cross(frames[:, :3, 3] - centre, directions)]).T

    def allocate(self, wrench_map: Array, wrench: Array) -> Array:
        """The thrusts that come nearest to `wrench`, scaled down together where one would pass its limit."""
        count = len(self.names)
        rows, wanted = np.vstack([wrench_map, _THRIFT * np.eye(count)]), np.concatenate([wrench, np.zeros(count)])
        thrust = nnls(rows, wanted, maxiter=50 * count)[0]
        return np.minimum(thrust / max(thrust.max() / self.max_thrust, 1.0), self.max_thrust)
