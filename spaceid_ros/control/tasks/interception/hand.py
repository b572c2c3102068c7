"""Resolved-rate control of the hand through the generalised Jacobian (Li et al. 2016, equations 31 to 37).

J* q̇ = v_reference + K (reference − hand) − drift
"""

import numpy as np
import pinocchio as pin

from spaceid_ros.control.constraints.collision.geometry import Geometry
from spaceid_ros.control.constraints.limits import JointLimits
from spaceid_ros.control.constraints.step import Inequalities, bounded_rates
from spaceid_ros.control.state.snapshot import State
from spaceid_ros.errors import InputError
from spaceid_ros.model.lapack import symmetric_eigen
from spaceid_ros.model.robot import Robot
from spaceid_ros.model.spatial import Array, length
from spaceid_ros.settings import Settings

_TURN_WEIGHT = 0.25  # a radian counts as this part of the arm's length
_NEAR_SINGULAR = 0.02  # the weighted Jacobian's least singular value, below which the damping rises
_MOST_DAMPING = 0.01  # at a singularity,
_LEAST_DAMPING = 1e-4  # and far from one
_ON_A_TABLE = np.array([1.0, 1.0, 0.0, 0.0, 0.0, 1.0])


def pose_error(state: State, position: Array, rotation: Array) -> Array:
    """Return the shift and the rotation vector from the hand to a pose, in inertial axes."""
    return np.concatenate([position - state.hand_position, pin.log3(rotation @ state.hand_rotation.T)])


def _approach_axis(geometry: Geometry, given: tuple[float, ...]) -> Array:
    if given and not (len(given) == 3 and any(given)):
        raise InputError("'controller.approach_axis' must be three numbers, not all zero.")
    axis = np.array(given) if given else geometry.target_middle() if geometry.has_target else np.zeros(3)
    return axis / length(axis) if length(axis) > 1e-6 else np.zeros(3)


class Hand:
    """The arm as a means to move the hand. Twists are linear and then angular, in inertial axes."""

    def __init__(self, robot: Robot, limits: JointLimits, geometry: Geometry, settings: Settings) -> None:
        self.limits = limits
        self.settings = settings.controller
        self.axis = _approach_axis(geometry, self.settings.approach_axis)  # in its frame; zero where none is known
        chain = robot.ancestry(self.settings.hand_link or robot.base_link)
        arm = [link for link in chain if link.parent and robot.movers(link.parent)]
        slides = [link.joint for link in chain if link.joint and link.joint.kind == "prismatic"]
        arm_length = sum(length(link.transform_to_parent[:3, 3]) for link in arm)
        self.reach = arm_length + sum(max(-joint.lower, joint.upper) for joint in slides)  # m from the first joint
        self.shoulder = next((link.name for link in reversed(chain) if link.joint), robot.base_link)
        self.free = _ON_A_TABLE if settings.table.enabled else np.ones(6)  # the directions in which it can move
        self._rank = min(int(self.free.sum()), len(limits.columns))  # of J*, away from singularities
        self._weights = np.repeat([1 / (arm_length or 1.0), _TURN_WEIGHT], 3) * self.free

    def feedback(self, error: Array) -> Array:
        """Return the twist that removes an error, within the approach's speeds."""
        settings = self.settings
        fastest = max(length(error[:3]) / settings.approach_speed, length(error[3:]) / settings.approach_rate)
        return settings.gain / max(settings.gain * fastest, 1.0) * error

    def equations(self, state: State, twist: Array) -> tuple[Array, Array]:
        """Return the weighted J* and what J* q̇ must be for a twist. The gyro gives the momentum."""
        jacobian, drift = state.posture.generalised_jacobian(state.momentum)
        others = state.other_rates(self.limits.columns)
        wanted = (twist.reshape(2, 3) @ state.attitude).ravel() - drift - jacobian @ others
        return self._weights[:, None] * jacobian.take(self.limits.columns, axis=1), self._weights * wanted

    def rates(self, state: State, twist: Array, conditions: Inequalities) -> Array:
        """Return the joint rates for a twist, damped as J* nears a singularity."""
        jacobian, wanted = self.equations(state, twist)
        least_square = symmetric_eigen(jacobian.T @ jacobian)[0][-self._rank]
        nearness = 1 - least_square / _NEAR_SINGULAR**2
        damping = _LEAST_DAMPING + _MOST_DAMPING * max(nearness, 0.0) ** 0.5
        return bounded_rates(jacobian, wanted, damping, state.low, state.high, conditions)
