"""Resolved-rate capture through the generalised Jacobian (Li et al. 2016, equations 31 to 37).

The reference is the grasp point plus an offset that shrinks to zero along a straight line, in inertial axes:

    J* q̇ = v_target + d/dt offset + K (reference − hand) − drift
"""

from collections.abc import Callable

import numpy as np
import pinocchio as pin

from spaceid_ros.control import task
from spaceid_ros.control.limits import JointLimits, bounded_rates
from spaceid_ros.control.task import Demand, Outcome, State
from spaceid_ros.control.tracker import GraspPoint, Tracker
from spaceid_ros.model.robot import Robot
from spaceid_ros.model.spatial import Array
from spaceid_ros.settings.controller import ControllerSettings
from spaceid_ros.signals.samples import SECOND

_PEAK_SPEED = 1.875  # of a minimum-jerk move, over its mean speed
_SHORTEST_APPROACH = 3.0  # s
_TURN_WEIGHT = 0.25  # a radian counts as this part of the arm's length
_NEAR_SINGULAR, _MOST_DAMPING, _LEAST_DAMPING = 0.02, 0.01, 1e-4  # of the weighted Jacobian
_SLOW_AT, _HALT_AT = 4.0, 10.0  # tolerances off the path, between which the reference slows to wait for the hand
_STALL_TIME = 10.0  # s
_DWELL_TIME = 1.5  # s within tolerance before the gripper closes
_FRESH = 0.6  # s: the oldest sighting on which it closes
_SURE_SIGMAS = 3.0


def _length(vector: Array) -> float:
    return float(vector @ vector) ** 0.5


class Capture:
    """Phases: `acquiring`, `approaching`, `aligning`, `gripping`. `grasp_point(stamp)` reads the tracker."""

    def __init__(
        self,
        robot: Robot,
        limits: JointLimits,
        settings: ControllerSettings,
        tracker: Tracker,
        grasp_point: Callable[[int], GraspPoint],
    ) -> None:
        self._limits, self._settings, self._tracker, self._grasp_point = limits, settings, tracker, grasp_point
        arm = [link for link in robot.ancestry(settings.hand_link) if link.parent and robot.movers(link.parent)]
        reach = sum(_length(link.transform_to_parent[:3, 3]) for link in arm) or 1.0
        self._weights = np.repeat([1 / reach, _TURN_WEIGHT], 3)
        self._elapsed = self._unseen = self._stalled = self._aligned = self._gripping = 0.0
        self._track: int | None = None  # the first stamp of the track that the path was laid on
        self.phase = "acquiring"
        self.errors = (0.0, 0.0)  # distance and angle from hand to grasp point
        self.reference_offset = np.zeros(3)  # from the grasp point to the reference, in base axes

    def step(self, state: State) -> Demand | Outcome:
        settings = self._settings
        self._elapsed += state.period
        if self.phase == "gripping":
            self._gripping += state.period
            if self._gripping > settings.gripper_timeout:
                return Outcome(task.GRIPPER_FAILED, f"The gripper did not answer in {settings.gripper_timeout:g} s.")
        elif self._elapsed > settings.timeout:
            return Outcome(task.TIMEOUT, f"No grasp within {settings.timeout:g} s. {self._status()}")
        if not self._tracker.is_trusted(state.stamp):
            return self._without_target(state)
        point = self._grasp_point(state.stamp)
        hand_position = state.attitude @ state.posture.hand_position
        hand_rotation = state.attitude @ state.posture.hand_rotation
        offset = np.concatenate([hand_position - point.position, pin.log3(hand_rotation @ point.rotation.T)])
        self.errors = _length(offset[:3]), _length(offset[3:])
        if self._track != self._tracker.first_stamp:
            self._lay_path(offset)
        x = self._progress
        wanted = (1 - x**3 * (10 - 15 * x + 6 * x**2)) * self._first_offset
        self.reference_offset = wanted[:3] @ state.attitude
        turn = pin.log3(pin.exp3(wanted[3:]) @ point.rotation @ hand_rotation.T)
        error = np.concatenate([wanted[:3] - offset[:3], turn])
        pace = self._advance(error, state.period)
        if self._stalled > _STALL_TIME and self.phase != "gripping":
            return Outcome(task.UNREACHABLE, f"The arm cannot follow to the grasp point. {self._status()}")
        twist = np.concatenate([point.velocity, point.angular_velocity]) + self._feedback(error)
        twist -= 30 * (x * (1 - x)) ** 2 * pace / self._duration * self._first_offset
        return Demand(self._resolved(twist, state), close_gripper=self._ready_to_grip(state))

    def _without_target(self, state: State) -> Demand | Outcome:
        if self.phase == "gripping":  # closing fingers may well hide the target
            return Demand()
        sees = self._tracker.sees(state.stamp)
        self._unseen = 0.0 if sees else self._unseen + state.period
        if not sees and (self._track is not None or self._unseen > self._settings.camera_timeout):
            return Outcome(task.TARGET_LOST, f"No usable camera pose for {self._settings.camera_timeout:g} s.")
        self.phase = "acquiring"
        return Demand()

    def _lay_path(self, offset: Array) -> None:
        slowest = max(self.errors[0] / self._settings.approach_speed, self.errors[1] / self._settings.approach_rate)
        self._first_offset, self._duration = offset, max(_PEAK_SPEED * slowest, _SHORTEST_APPROACH)
        self._progress, self._track = 0.0, self._tracker.first_stamp

    def _advance(self, error: Array, period: float) -> float:
        """Move the reference on, more slowly while the hand lags behind. Returns its pace, from 0 to 1."""
        settings = self._settings
        lag = max(_length(error[:3]) / settings.position_tolerance, _length(error[3:]) / settings.orientation_tolerance)
        pace = min(max((_HALT_AT - lag) / (_HALT_AT - _SLOW_AT), 0.0), 1.0)
        self._progress = min(self._progress + pace * period / self._duration, 1.0)
        stuck = pace < 0.1 or (self._progress == 1 and lag > 1)
        self._stalled = self._stalled + period if stuck else 0.0
        if self.phase != "gripping":
            self.phase = "aligning" if self._progress == 1 else "approaching"
        return pace

    def _feedback(self, error: Array) -> Array:
        settings = self._settings
        fastest = max(_length(error[:3]) / settings.approach_speed, _length(error[3:]) / settings.approach_rate)
        return settings.gain / max(settings.gain * fastest, 1.0) * error

    def _resolved(self, twist: Array, state: State) -> Array:
        """Joint rates for an inertial twist, damped as J* nears a singularity. The gyro gives the momentum."""
        jacobian, drift = state.posture.generalised_jacobian(state.posture.momentum(state.base_rate, state.joint_rates))
        others = state.joint_rates.copy()
        others[self._limits.columns] = 0.0
        wanted = (twist.reshape(2, 3) @ state.attitude).ravel() - drift - jacobian @ others
        weighted = self._weights[:, None] * jacobian[:, self._limits.columns]
        nearness = 1 - (np.linalg.svd(weighted, compute_uv=False)[-1] / _NEAR_SINGULAR) ** 2
        damping = _LEAST_DAMPING + _MOST_DAMPING * max(nearness, 0.0) ** 0.5
        return bounded_rates(weighted, self._weights * wanted, damping, state.low, state.high)

    def _ready_to_grip(self, state: State) -> bool:
        """True once, when the errors and three sigmas of the track have together stayed within tolerance."""
        if self.phase != "aligning":
            return False
        tolerances = self._settings.position_tolerance, self._settings.orientation_tolerance
        checks = zip(self.errors, self._tracker.sigmas, tolerances, strict=True)
        within = all(error + _SURE_SIGMAS * sigma < tolerance for error, sigma, tolerance in checks)
        self._aligned = self._aligned + state.period if within else 0.0
        if self._aligned >= _DWELL_TIME and state.stamp - self._tracker.stamp <= _FRESH * SECOND:
            self.phase = "gripping"
        return self.phase == "gripping"

    def _status(self) -> str:
        if self._track is None:
            return "The camera never gave a steady track."
        (distance, angle), (metres, radians) = self.errors, self._tracker.sigmas
        return (
            f"The hand is {1e3 * distance:.1f} ± {1e3 * metres:.1f} mm and "
            f"{np.degrees(angle):.1f} ± {np.degrees(radians):.1f}° from it."
        )
