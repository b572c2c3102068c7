"""What is known of the unknown links beside the data: the user's values, and what a camera saw before a grasp."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spaceid_ros.errors import InputError
from spaceid_ros.model import inertial
from spaceid_ros.model.robot import Robot
from spaceid_ros.model.spatial import Array
from spaceid_ros.settings import PARAMETER_NAMES, Settings

_FIXED = 1e-7  # the relative sigma of a value that the user has fixed
_POSITIVE = ("mass", "ixx", "iyy", "izz")
_TRACE = np.array([1.0, 0, 0, 1, 0, 1])
_LEAST_SHAPE_SIGMA = 1e-3  # the six ratios add up to one in their trace, so their covariance alone is singular


@dataclass(frozen=True, eq=False)
class TargetPrior:
    """What a target's torque-free motion has shown before the grasp, in the frame of the link that stands for it."""

    centre: Array  # of mass, in m
    centre_covariance: Array
    shape: Array  # ixx, ixy, ixz, iyy, iyz, izz about that centre, each over ixx + iyy + izz
    shape_covariance: Array


@dataclass(frozen=True)
class StatedValue:
    """What the user knows of one inertial value of one unknown body. A sigma of zero fixes it."""

    body: int
    index: int
    value: float
    sigma: float

    def rows(self, values: Array) -> Array:
        """Return [A | b], with A (the body's values − `values`) ≈ b ± 1."""
        sigma = max(self.sigma, _FIXED * inertial.sizes(values)[self.index])
        return np.r_[np.eye(10)[self.index], self.value - values[self.index]][None] / sigma


@dataclass(frozen=True, eq=False)
class SeenShape:
    """The centre and the ratios of the moments that one body's torque-free motion has shown."""

    body: int
    seen: TargetPrior

    def rows(self, values: Array) -> Array:
        """Return [A | b], with A (the body's values − `values`) ≈ b ± 1."""
        trace = values[4:] @ _TRACE
        shape = values[4:] / trace
        centre_rows = np.column_stack([np.eye(10)[1:4], self.seen.centre - values[1:4]])
        by_inertia = (np.eye(6) - np.outer(shape, _TRACE)) / trace
        shape_rows = np.column_stack([np.zeros((6, 4)), by_inertia, self.seen.shape - shape])
        shape_covariance = self.seen.shape_covariance + _LEAST_SHAPE_SIGMA**2 * np.eye(6)
        parts = (self.seen.centre_covariance, centre_rows), (shape_covariance, shape_rows)
        return np.vstack([np.linalg.solve(np.linalg.cholesky(covariance), rows) for covariance, rows in parts])


BodyPrior = StatedValue | SeenShape


def prior_rows(linear: Array, priors: Sequence[BodyPrior]) -> Array:
    """Return the priors as rows [A | b], with A (π − `linear`) ≈ b ± 1."""
    found = [np.zeros((0, len(linear) + 1))]
    for prior in priors:
        own = slice(10 * prior.body, 10 * prior.body + 10)
        by_values = prior.rows(inertial.to_values(linear[own]))
        rows = np.zeros((len(by_values), len(linear) + 1))
        rows[:, own] = by_values[:, :-1] @ inertial.values_jacobian(linear[own])
        rows[:, -1] = by_values[:, -1]
        found.append(rows)
    return np.vstack(found)


def stated_values(robot: Robot, settings: Settings) -> list[BodyPrior]:
    """Read the settings' priors. One without a value takes the URDF's."""
    stated: list[BodyPrior] = []
    for prior in settings.priors:
        if prior.link not in settings.identify:
            raise InputError(
                f"'prior.{prior.link}' is for a link that 'identify' does not list: {', '.join(settings.identify)}."
            )
        index = PARAMETER_NAMES.index(prior.parameter)
        nominal = inertial.to_values(robot.links[prior.link].linear)[index]
        value = float(nominal if prior.value is None else prior.value)
        if prior.parameter in _POSITIVE and value + prior.sigma <= 0:
            raise InputError(f"'prior.{prior.link}.{prior.parameter}' is fixed at zero, which no body can have.")
        stated.append(StatedValue(settings.identify.index(prior.link), index, value, prior.sigma))
    return stated
