"""Whether the robot has obeyed a stop: the joints stand, and no thrust changes the angular momentum."""

from collections import deque

import numpy as np

from spaceid_ros.control.constraints.limits import JointLimits
from spaceid_ros.control.floating import FloatingModel
from spaceid_ros.control.state.navigation import Navigation
from spaceid_ros.control.state.sensing import is_frozen
from spaceid_ros.model.spatial import Array
from spaceid_ros.signals.samples import SECOND

_WINDOW = SECOND  # longer than any servo's lag, so that a command which is still on its way shows
_FEWEST_READINGS = 5  # with fewer, the scatter about a line says little of the noise
_SIGMAS = 4.0  # of a slope: with fewer, noise delays the verdict, and with more, it hides a slow motion
_CREEP = 1e-3  # rad/s or m/s at which a servo may still settle
_SPIN_UP = 1e-4  # rad/s² that drag or a tilted table may give


class _Trend:
    """The last second of some signals, without a gap."""

    def __init__(self) -> None:
        self._readings: deque[tuple[int, Array]] = deque()

    def add(self, stamp: int, values: Array | None) -> None:
        """Take the signals, or None if they cannot be measured now."""
        if values is None or (self._readings and not 0 < stamp - self._readings[-1][0] < _WINDOW):
            self._readings.clear()
        if values is not None:
            self._readings.append((stamp, values))
        while len(self._readings) > _FEWEST_READINGS and stamp - self._readings[1][0] >= _WINDOW:
            self._readings.popleft()

    def is_level(self, allowed_slope: float) -> bool:
        """Return whether a whole window shows no signal changing faster than this, beyond its noise."""
        if len(self._readings) < _FEWEST_READINGS or self._readings[-1][0] - self._readings[0][0] < _WINDOW:
            return False
        times = np.array([stamp - self._readings[0][0] for stamp, _ in self._readings]) / SECOND
        values = np.array([each for _, each in self._readings])
        times -= times.mean()
        slopes = times @ values / (times @ times)
        sigmas = (values - np.outer(times, slopes)).std(axis=0) / (times @ times) ** 0.5
        return bool((abs(slopes) <= allowed_slope + _SIGMAS * sigmas).all())


class Standstill:
    """Watches the robot from a stop on. A sensor that is silent or frozen confirms nothing."""

    def __init__(self, navigation: Navigation, model: FloatingModel, limits: JointLimits) -> None:
        self._navigation = navigation
        self._model = model
        self._limits = limits
        self._positions = _Trend()
        self._spin = _Trend()
        self._stamp: int | None = None
        self._unshown_travel = np.zeros(len(limits.names))  # at the reported speeds, while the positions repeated

    @property
    def arm_stands(self) -> bool:
        """Whether the commanded joints have stood for a second."""
        return self._positions.is_level(_CREEP)

    @property
    def coasts(self) -> bool:
        """Whether the angular momentum has held for a second. Thrust through the centre of mass does not show."""
        return self._spin.is_level(_SPIN_UP)

    def watch(self, now: int) -> None:
        """Take the sensors' newest readings. Call it at every step."""
        navigation = self._navigation
        encoders = [navigation.joints.encoders[name] for name in self._limits.names]
        seconds = 0.0 if self._stamp is None else (now - self._stamp) / SECOND
        self._stamp = now
        positions = spin = None
        if not (navigation.joints.fault(now) or any(is_frozen(encoder.repeats) for encoder in encoders)):
            all_positions, rates = navigation.joints.at(now)
            self._unshown_travel += [seconds * each.velocity if each.repeats.copies else 0.0 for each in encoders]
            positions = all_positions[self._limits.columns] + self._unshown_travel
            if not (navigation.gyro_fault(now) or is_frozen(navigation.gyro_repeats)):
                spin = self._scaled_momentum(now, all_positions, rates)
        self._positions.add(now, positions)
        self._spin.add(now, spin)

    def _scaled_momentum(self, now: int, positions: Array, rates: Array) -> Array:
        """Return the angular momentum in inertial axes over the mean moment of inertia, in rad/s."""
        self._model.place(positions)
        posture = self._model.posture()
        attitude, base_rate = self._navigation.attitude.at(now)
        momentum = attitude @ posture.momentum(base_rate, rates)
        free = momentum[2:] if self._model.planar else momentum  # a table takes up the rest
        return free / (posture.locked_inertia.trace() / 3)
