"""Taking up estimates: as far as their covariance warrants, and without a jump."""

from collections.abc import Mapping
from math import expm1

import numpy as np

from spaceid_ros.control.floating import FloatingModel
from spaceid_ros.estimation.results.estimate import NO_EXCITATION, OK, BodyEstimate
from spaceid_ros.model import inertial
from spaceid_ros.model.robot import Robot
from spaceid_ros.model.spatial import Array
from spaceid_ros.settings.controller import ControllerSettings

Extras = Mapping[str, tuple[float, float]]
_PLAUSIBLE_SIGMAS = 2.0  # a difference from the URDF beyond this shows that the URDF is further off than was thought
_LARGEST_BIAS = 1.0  # rad/s: a larger estimate is left aside
_LARGEST_VALUE = 1e12  # in SI units, which no body has
_LARGEST_VARIANCE = 1e100  # which keeps the arithmetic finite
_RANK_TOLERANCE = 1e-10  # of the largest singular value: a weaker direction is only round-off


def weighed(urdf: Array, body: BodyEstimate, spread: float) -> Array:
    """Return the posterior mean θ₀ + S (S + C)⁻¹ (θ̂ − θ₀) of a body's values, made physical.

    The URDF's θ₀ has the variance S = (spread × size)², plus whatever part of (θ̂ − θ₀)² the estimate's own
    covariance C cannot explain. So a sharp estimate also overrules a URDF that is wholly wrong, or an empty link.
    """
    difference = body.value - urdf
    variance = np.diag(body.covariance)
    doubt = (spread * inertial.sizes(urdf)) ** 2 + np.maximum(difference**2 - _PLAUSIBLE_SIGMAS**2 * variance, 0.0)
    scale = np.sqrt(doubt + variance) + 1e-30
    scaled = (np.diag(doubt) + body.covariance) / np.outer(scale, scale)
    values = urdf + doubt / scale * np.linalg.lstsq(scaled, difference / scale, rcond=_RANK_TOLERANCE)[0]
    values[0] = np.clip(values[0], *sorted((urdf[0], body.value[0])))
    return inertial.made_solid(values, 0.0)


def gyro_bias(extras: Extras) -> tuple[Array, float]:
    """Return an estimate's gyro bias in the gyro's axes, and its largest sigma, which is infinite if it has none."""
    values, sigmas = np.array([extras.get(f"gyro_bias.{axis}", (0.0, np.inf)) for axis in "xyz"], float).T
    is_sound = (abs(values) < _LARGEST_BIAS).all() and (sigmas >= 0).all()
    return (values, float(sigmas.max())) if is_sound else (np.zeros(3), np.inf)


class SelfTuning:
    """Moves the model towards the last usable estimate. A mean of physical π is physical, so it stays so on the way."""

    def __init__(self, robot: Robot, model: FloatingModel, settings: ControllerSettings) -> None:
        self._robot = robot
        self._model = model
        self._settings = settings
        self._goal = model.urdf_parameters
        self._links: dict[str, Array] = {}
        self._weighed: set[str] = set()  # links whose mass the last estimate determined

    def take_up(self, status: str, bodies: Mapping[str, BodyEstimate]) -> str:
        """Aim the model at these parts of an `Estimate`. Return why it was left aside, or nothing."""
        if status not in (OK, NO_EXCITATION):
            return f"its status is '{status}'"
        links = {}
        for name, body in bodies.items():
            if name not in self._robot.links:
                return f"the URDF has no link '{name}'"
            sound = (abs(body.value) < _LARGEST_VALUE).all() and (abs(body.covariance) < _LARGEST_VARIANCE).all()
            if not (sound and inertial.is_physical(body.value) and (np.diag(body.covariance) >= 0).all()):
                return f"the values or the covariance of '{name}' are impossible"
            urdf = inertial.to_values(self._robot.links[name].linear)
            links[name] = inertial.to_linear(weighed(urdf, body, self._settings.urdf_spread))
        self._goal = self._model.parameters_with(links)
        self._links = links
        self._weighed = {name for name, body in bodies.items() if body.determined[0]}
        return ""

    def knows(self, link: str) -> bool:
        """Return whether the model has a mass for a link, or for some link if none is named."""
        if not link:
            return bool(self._weighed)
        return link in self._weighed or bool(self._robot.links[link].linear[0] > 0)

    def drop(self, link: str) -> None:
        """Give a link the URDF's inertial again at once, as when it has let its load go."""
        self._weighed.discard(link)
        if self._links.pop(link, None) is not None:
            self._goal = self._model.parameters_with(self._links)
            self._model.set_parameters(self._goal)

    def advance(self, period: float) -> None:
        """Move the model towards the last estimate over `period` seconds, by a first-order lag."""
        if self._goal is not self._model.urdf_parameters:
            now = self._model.parameters
            blend = -expm1(-period / self._settings.blend_time)
            self._model.set_parameters(now + blend * (self._goal - now))
