"""The unknown bodies' variables, and the first guess of each."""

import numpy as np

from spaceid_ros.model import inertial
from spaceid_ros.model.robot import Robot
from spaceid_ros.model.spatial import Array

_FALLBACK = np.array([1.0, 0, 0, 0, 0.01, 0, 0, 0.01, 0, 0.01])  # for a robot without any inertial
_PLACEHOLDER = 1e-5  # of the heaviest mass, or of 1 kg, or of a guessed inertia: anything smaller is no real value
NEGLIGIBLE_MASS = 1e-3  # of the robot's: a part that is lighter hardly shows in its motion
_MASS_RATIO = 100  # the heaviest link's mass over a guessed one,
_MOMENT_RATIO = 30  # and its trace of inertia for each kg over a guessed moment for each kg
_THINNEST = 1e-3  # the least second moment over the largest, which keeps a guess strictly physical


def variable_of(link: str) -> str:
    """Return the name of an unknown link's π."""
    return f"{link}.inertials"


def enlarged(robot: Robot, linear: Array) -> Array:
    """Return these π, with each that is smaller than no guess at all made as large as that.

    From a guess that is far too small, a body can grow in mass and yet stay a point.
    """
    default = first_guess(robot, np.zeros(10))
    bodies = linear.reshape(-1, 10)
    values = inertial.to_values(bodies)
    is_small = (values[:, 0] < default[0]) | (values[:, [4, 7, 9]].sum(axis=1) < default[[4, 7, 9]].sum())
    return (bodies + np.outer(is_small, default)).ravel()


def first_guess(robot: Robot, given: Array) -> Array:
    """Return a link's π from the URDF, made strictly physical. Without a usable one: a hundredth of the heaviest."""
    values = inertial.to_values(given)
    heaviest = inertial.to_values(max((each.linear for each in robot.links.values()), key=lambda linear: linear[0]))
    moment = heaviest[4] + heaviest[7] + heaviest[9]
    has_scale = heaviest[0] > _PLACEHOLDER
    squared_radius = moment / heaviest[0] / _MOMENT_RATIO if has_scale and moment > 0 else _FALLBACK[4]
    if values[0] <= _PLACEHOLDER * max(heaviest[0], 1.0):
        values = _FALLBACK * (heaviest[0] / _MASS_RATIO if has_scale else 1.0)
        values[4:] = 0.0
    if values[4] + values[7] + values[9] <= _PLACEHOLDER * values[0] * squared_radius:
        values[4:] = values[0] * squared_radius * _FALLBACK[4:] / _FALLBACK[4]
    return inertial.to_linear(inertial.made_solid(values, _THINNEST))
