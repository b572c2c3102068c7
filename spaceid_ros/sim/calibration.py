"""How built sensors differ from ideal ones, apart from their white noise."""

import numpy as np

from spaceid_ros.model.spatial import EYE, Array, cross, exp
from spaceid_ros.sim.plant import LinkState

# One sigma each, at level 1.
_MATRIX = 0.002  # each entry of a gyro's or an accelerometer's scale and misalignment
_MOUNT_POSITION = 0.002  # m
_MOUNT_ROTATION = 0.003  # rad
_TRACKER_ROTATION = 0.001  # rad
_RANGE = 0.005
_BACKLASH = 1e-4  # rad, to either side
_REVERSAL_SPEED = 0.01  # rad/s by which a gear has crossed its backlash
_LASTING_SHARE = 0.5  # of the odometry's variance
_LASTING_TIME = 1.0  # s


class Mount:
    """A sensor that sits a little off the frame that the URDF gives it."""

    def __init__(self, rng: np.random.Generator, metres: float, radians: float) -> None:
        self.offset = rng.normal(0, metres, 3)
        self.rotation = exp(rng.normal(0, radians, 3))

    def of(self, link: LinkState) -> LinkState:
        """Return where the sensor is, and how it moves, when its link is in this state."""
        arm = link.rotation @ self.offset
        velocity = link.linear_velocity + cross(link.angular_velocity, arm)
        return LinkState(link.position + arm, link.rotation @ self.rotation, velocity, link.angular_velocity)


class Calibration:
    """One draw of every sensor's errors, at `level` times the usual."""

    def __init__(self, rng: np.random.Generator, level: float) -> None:
        self._rng = rng
        self._level = level
        self.gyro_matrix = EYE + rng.normal(0, level * _MATRIX, (3, 3))
        self.accelerometer_matrix = EYE + rng.normal(0, level * _MATRIX, (3, 3))
        self.odometry_mount = Mount(rng, level * _MOUNT_POSITION, level * _MOUNT_ROTATION)
        self.camera_mount = Mount(rng, level * _MOUNT_POSITION, level * _MOUNT_ROTATION)
        self.tracker_mount = Mount(rng, 0.0, level * _TRACKER_ROTATION)
        self.camera_range = 1 + rng.normal(0, level * _RANGE)
        self._backlash: Array | None = None
        self._walked = np.zeros(3)
        self._lasting = rng.standard_normal((4, 3))

    def walked_bias(self, walk: float, seconds: float) -> Array:
        """Let the gyro's bias walk by `walk` per √s for `seconds`, and return how far it has come, in rad/s."""
        self._walked = self._walked + self._rng.normal(0, self._level * walk * np.sqrt(seconds), 3)
        return self._walked

    def odometry_errors(self, white: Array, seconds: float) -> Array:
        """Mix errors that last into (4, 3) white ones. Both have unit variance, and so has the result."""
        kept = np.exp(-seconds / _LASTING_TIME)
        self._lasting = kept * self._lasting + np.sqrt(1 - kept**2) * self._rng.standard_normal((4, 3))
        share = _LASTING_SHARE * min(self._level, 1.0)
        return np.sqrt(1 - share) * white + np.sqrt(share) * self._lasting

    def at_motors(self, positions: Array, velocities: Array, accelerations: Array) -> tuple[Array, Array]:
        """Return the positions and velocities of the motors, which lead their links by the gears' backlash."""
        if self._backlash is None:
            self._backlash = abs(self._rng.normal(0, self._level * _BACKLASH, len(positions)))
        side = np.tanh(velocities / _REVERSAL_SPEED)
        crossing = (1 - side**2) * accelerations / _REVERSAL_SPEED
        return positions + self._backlash * side, velocities + self._backlash * crossing
