"""The hand's reference: from where it waits to the moving grasp point, in two parts.

The transit blends the hand's first pose into the pose that stands off the grasp point and moves with it. So the hand
starts from rest, and arrives with matched velocity. The closing then takes the stand-off away along the approach axis.
"""

import numpy as np
import pinocchio as pin

from spaceid_ros.control.state.snapshot import State
from spaceid_ros.control.state.target.motion import TargetMotion
from spaceid_ros.control.tasks.interception.hand import Hand
from spaceid_ros.model.spatial import Array, length

SHORTEST_TRANSIT = 3.0  # s
_RAMP = 0.2  # of the transit, in which the blend gathers speed, and again in which it slows
_TRANSIT_PEAK = 1 / (1 - _RAMP)  # of its speed, over its mean
_CLOSING_PEAK = 1.875  # likewise of a minimum-jerk move
_CLOSING_SPEED = 0.7  # of the approach's speed


def transit_time(hand: Hand, state: State, target: TargetMotion) -> float:
    """Return the seconds that the hand needs to stand off a target that will be at this pose."""
    distance = length(target.position - hand.settings.standoff * target.rotation @ hand.axis - state.hand_position)
    angle = length(pin.log3(target.rotation @ state.hand_rotation.T))
    slowest = max(distance / hand.settings.approach_speed, angle / hand.settings.approach_rate)
    return max(_TRANSIT_PEAK * slowest, SHORTEST_TRANSIT)


class Approach:
    """`transit` and `closing` each run from 0 to 1."""

    def __init__(self, hand: Hand, state: State, transit_duration: float) -> None:
        self._start_position = state.hand_position
        self._start_rotation = state.hand_rotation
        self._standoff = hand.settings.standoff * hand.axis
        self._transit_duration = transit_duration
        self.closing_duration = _CLOSING_PEAK * length(self._standoff) / (_CLOSING_SPEED * hand.settings.approach_speed)
        self.transit = 0.0
        self.closing = 0.0 if self.closing_duration else 1.0
        self._transit_speed = 0.0
        self._closing_speed = 0.0

    def advance(self, seconds: float, pace: float, closing: float) -> None:
        """Move on at a `pace` from 0 to 1. After the transit, `closing` is 1 to go in, −1 to back out, or 0."""
        self._transit_speed = pace / self._transit_duration
        self._closing_speed = 0.0
        if self.transit == 1 and self.closing_duration:
            self._closing_speed = (pace if closing > 0 else 1.0) * closing / self.closing_duration
        self.transit = min(self.transit + seconds * self._transit_speed, 1.0)
        self.closing = min(max(self.closing + seconds * self._closing_speed, 0.0), 1.0)

    def pose(self, target: TargetMotion) -> tuple[Array, Array]:
        """Return the reference's position and rotation."""
        share = _blend(self.transit)[0]
        goal = target.position - target.rotation @ self._standoff * _remaining(self.closing)
        turn = pin.log3(target.rotation @ self._start_rotation.T)
        position = self._start_position + share * (goal - self._start_position)
        return position, pin.exp3(share * turn) @ self._start_rotation

    def twist(self, target: TargetMotion, lead: float) -> Array:
        """Return the twist that the reference will have in `lead` seconds, which makes up for a lagging servo."""
        target = target.after(lead)
        transit = min(self.transit + lead * self._transit_speed, 1.0)
        closing = min(max(self.closing + lead * self._closing_speed, 0.0), 1.0)
        share, slope = _blend(transit)
        share_rate = slope * self._transit_speed
        standoff = target.rotation @ self._standoff
        goal = target.position - standoff * _remaining(closing)
        goal_velocity = target.velocity_at(goal) + 30 * (closing * (1 - closing)) ** 2 * self._closing_speed * standoff
        rotation = target.rotation @ self._start_rotation.T
        turn = pin.log3(rotation)
        turn_rate = target.angular_velocity @ pin.Jlog3(rotation)
        linear = share * goal_velocity + share_rate * (goal - self._start_position)
        angular = pin.Jexp3(share * turn).T @ (share * turn_rate + share_rate * turn)
        return np.concatenate([linear, angular])


def _blend(progress: float) -> tuple[float, float]:
    """Return the target's share in the reference and its slope, which is a trapezoid."""
    from_end = min(progress, 1 - progress)
    slope = _TRANSIT_PEAK * min(from_end / _RAMP, 1.0)
    covered = slope * from_end / 2 if from_end < _RAMP else _TRANSIT_PEAK * (from_end - _RAMP / 2)
    return (covered if progress < 0.5 else 1 - covered), slope


def _remaining(progress: float) -> float:
    return 1 - progress**3 * (10 - 15 * progress + 6 * progress**2)
