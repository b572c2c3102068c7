"""Known forces from outside: an orbit's tides, and an air-bearing table's tilt and drag."""

from typing import NamedTuple

import numpy as np

from spaceid_ros.model.momentum import Centroidal
from spaceid_ros.model.spatial import Array, apply, cross, exp, transposed
from spaceid_ros.settings.estimation import OrbitSettings

_NORMAL_AND_ZENITH = {"lvlh": ((0.0, -1.0, 0.0), (0.0, 0.0, -1.0)), "hill": ((0.0, 0.0, 1.0), (1.0, 0.0, 0.0))}


class Load(NamedTuple):
    """On the robot's centre of mass, in world axes; a trailing axis makes it one column per coefficient."""

    torque: Array
    acceleration: Array


def frame_rate(orbit: OrbitSettings) -> Array:
    """The orbiting frame's angular velocity. Our world has that frame's axes at clock zero, and does not turn."""
    return orbit.rate * np.array(_NORMAL_AND_ZENITH[orbit.axes][0])


def frame_rotation(orbit: OrbitSettings, clock: Array) -> Array:
    """From the orbiting frame to the world."""
    return exp(clock[:, None] * frame_rate(orbit))


def _zenith(orbit: OrbitSettings, clock: Array) -> Array:
    return frame_rotation(orbit, clock) @ _NORMAL_AND_ZENITH[orbit.axes][1]


def tidal_acceleration(orbit: OrbitSettings, clock: Array, position: Array) -> Array:
    """n² (3 z zᵀ − 1) p, with zenith z."""
    zenith = _zenith(orbit, clock)
    return orbit.rate**2 * (3 * (zenith * position).sum(axis=1, keepdims=True) * zenith - position)


def tides(orbit: OrbitSettings, clock: Array, body: Centroidal, rotation: Array, position: Array) -> Load:
    """The tidal acceleration, with the gravity-gradient torque 3 n² z × I z."""
    zenith = _zenith(orbit, clock)
    held = apply(rotation, apply(body.locked_inertia, apply(transposed(rotation), zenith)))
    return Load(3 * orbit.rate**2 * cross(zenith, held), tidal_acceleration(orbit, clock, position))


def unit_drag(body: Centroidal, rotation: Array, angular_velocity: Array, centre_velocity: Array) -> Load:
    """Viscous drag on the base, for unit decay rates of speed (column 0) and of spin (column 1)."""
    centre = body.centre * body.free_axes
    speed = centre_velocity - apply(rotation, cross(angular_velocity, centre) + body.centre_velocity * body.free_axes)
    lever = cross(apply(rotation, centre), body.mass[:, None] * speed)
    spin = -body.mean_moment.mean() * apply(rotation, angular_velocity)
    return Load(np.stack([lever, spin], axis=-1), np.stack([-speed, 0 * speed], axis=-1))
