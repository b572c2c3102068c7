"""An orbit about the Earth: either a circular one whose frame the odometry uses, or Kepler's from a state vector."""

from dataclasses import dataclass

import numpy as np

from spaceid_ros.errors import InputError
from spaceid_ros.model.spatial import EYE, Array, exp, norm
from spaceid_ros.schema import setting

EARTH_MU = 3.986004418e14  # m³/s²
_EARTH_RADIUS = 6.357e6  # m, at the poles
_NORMAL_AND_ZENITH = {"lvlh": ((0.0, -1.0, 0.0), (0.0, 0.0, -1.0)), "hill": ((0.0, 0.0, 1.0), (1.0, 0.0, 0.0))}
_KEPLER_STEPS = 30  # of Newton's method on Kepler's equation, at most
_SLOWEST = 0.01  # of the square of a circular orbit's speed: a slower one is in another unit


@dataclass(frozen=True)
class OrbitSettings:
    """The section `orbit`: a state vector, or the rate of an orbiting frame."""

    rate: float = setting(
        0.0, "Rate of the circular orbit, where odometry is in an orbiting frame.", "rad/s", 0.0, 0.01
    )
    axes: str = setting("lvlh", "`lvlh`: x along track, z down. `hill`: x up, y along track.", choices=("lvlh", "hill"))
    position: tuple[float, ...] = setting((), "From the Earth's centre at `epoch`, in the frame of `attitude`.", "m")
    velocity: tuple[float, ...] = setting((), "At `epoch`, in the same inertial frame.", "m/s")
    epoch: float = setting(0.0, "Time of that position and velocity, on the stamps' clock.", "s")

    @property
    def is_given(self) -> bool:
        """Whether the robot is in an orbit of either kind."""
        return bool(self.rate or self.position)


def frame_rate(orbit: OrbitSettings) -> Array:
    """Return the orbiting frame's angular velocity. The world has its axes at clock zero, and does not turn."""
    return orbit.rate * np.array(_NORMAL_AND_ZENITH[orbit.axes][0])


def frame_rotation(orbit: OrbitSettings, clock: Array) -> Array:
    """Return the rotation from the odometry's frame to the world."""
    return exp(clock[:, None] * frame_rate(orbit)) if orbit.rate else EYE


def tidal_tensor(orbit: OrbitSettings, clock: Array) -> Array:
    """Return n² (3 z zᵀ − 1), which takes a position in the orbiting frame's world to its acceleration."""
    if not orbit.rate:
        return np.zeros((3, 3))
    zenith = frame_rotation(orbit, clock) @ _NORMAL_AND_ZENITH[orbit.axes][1]
    return orbit.rate**2 * (3 * zenith[:, :, None] * zenith[:, None] - EYE)


def gravity_field(orbit: OrbitSettings, stamps: Array, clock: Array) -> tuple[Array, Array]:
    """Return the zenith in world axes, and μ / r³, at these stamps in seconds."""
    if orbit.rate:
        return frame_rotation(orbit, clock) @ _NORMAL_AND_ZENITH[orbit.axes][1], np.full(len(clock), orbit.rate**2)
    positions = kepler(np.array(orbit.position), np.array(orbit.velocity), stamps - orbit.epoch)
    radii = norm(positions)
    return positions / radii[:, None], EARTH_MU / radii**3


def kepler(position: Array, velocity: Array, seconds: Array) -> Array:
    """Return the positions on an elliptic orbit, by Lagrange's f and g in the change of eccentric anomaly."""
    radius = np.linalg.norm(position)
    axis = 1 / (2 / radius - velocity @ velocity / EARTH_MU)
    motion = np.sqrt(EARTH_MU / axis**3)
    sine = position @ velocity / np.sqrt(EARTH_MU * axis)  # e sin E at the start
    cosine = 1 - radius / axis  # e cos E
    mean = np.mod(motion * seconds, 2 * np.pi)
    change = np.full(len(seconds), np.pi)
    for _ in range(_KEPLER_STEPS):
        miss = change - cosine * np.sin(change) + sine * (1 - np.cos(change)) - mean
        change -= np.clip(miss / (1 - cosine * np.cos(change) + sine * np.sin(change)), -1.0, 1.0)
        if abs(miss).max(initial=0.0) < 1e-10:
            break
    f = 1 - axis / radius * (1 - np.cos(change))
    g = (mean - change + np.sin(change)) / motion
    return np.outer(f, position) + np.outer(g, velocity)


def check_state(orbit: OrbitSettings) -> None:
    """Raise an error unless the settings give a closed orbit that starts above the ground."""
    if len(orbit.position) != 3 or len(orbit.velocity) != 3:
        raise InputError("'orbit.position' and 'orbit.velocity' need three numbers each, in m and m/s.")
    radius = float(np.linalg.norm(orbit.position))
    speed = float(np.linalg.norm(orbit.velocity))
    if radius < _EARTH_RADIUS:
        raise InputError(f"'orbit.position' lies {radius:.0f} m from the Earth's centre, inside it. Is it in km?")
    if not _SLOWEST < speed**2 * radius / EARTH_MU < 2:
        raise InputError(f"At {speed:.4g} m/s, 'orbit.velocity' gives no closed orbit about the Earth. Is it in m/s?")
