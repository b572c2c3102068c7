"""Getting the arm out of the volume that the target sweeps, and keeping it out.

That volume is the sphere about the target's centre of mass that holds its shapes, drawn out along its drift.
"""

import coal
import numpy as np
import pinocchio as pin

from spaceid_ros.control.constraints.collision.geometry import Geometry
from spaceid_ros.control.constraints.collision.proximity import Proximity
from spaceid_ros.control.constraints.step import Inequalities, bounded_rates
from spaceid_ros.control.floating import FloatingModel, lines
from spaceid_ros.control.state.snapshot import State
from spaceid_ros.control.state.target.tracker import Tracker
from spaceid_ros.control.tasks import task
from spaceid_ros.control.tasks.interception.hand import Hand
from spaceid_ros.control.tasks.task import Demand, Outcome
from spaceid_ros.model.spatial import Array, length

_DRIFT_TIME = 20.0  # s of the target's drift that are allowed for
_CENTRE_SIGMAS = 2.0  # of its centre of mass, by which the swept sphere grows
_CLEARANCES = 2.0  # that are kept from the swept volume
_SPEED = 2.0  # times the approach's speed, at which the arm leaves
_GAIN = 1.5  # 1/s, with which it slows as it gets clear
_OVERSHOOT = 0.05  # m further out that it aims, so that it gets clear in a finite time
_WEIGHT = 1.0  # per m/s: above the hand's task, and below the dampers
_BACKING_DISTANCE = 0.2  # m from the grasp point up to which the hand still moves with the target as it backs out
_LETTING_GO = 0.1  # m: the last part of that, over which it stops doing so
_POSTURE_WEIGHT = 0.05  # per rad/s
_POSTURE_GAIN = 0.5  # 1/s
_POSTURE_SPEED = 0.3  # of the joints' limits
_STUCK_RATE = 0.003  # rad/s or m/s
_STUCK_TIME = 1.0  # s


class KeepClear:
    """Where there is room, the joints return to `home`."""

    def __init__(self, hand: Hand, geometry: Geometry, model: FloatingModel, tracker: Tracker, home: Array) -> None:
        self._hand = hand
        self._geometry = geometry
        self._model = model
        self._tracker = tracker
        self._home = home
        self._proximity = Proximity(geometry)
        self._arm_shapes = np.flatnonzero((geometry.bodies > 0) & ~geometry.on_target)
        self.room = np.inf  # m by which the arm was clear at the last call of `rates`

    def rates(self, state: State, conditions: Inequalities) -> Array:
        """Return the joint rates for a placed model, within these further conditions."""
        hand = self._hand
        target = state.target
        assert target is not None
        speed = _SPEED * hand.settings.approach_speed
        left = _BACKING_DISTANCE - length(state.hand_position - target.position)
        nearness = min(max(left / _LETTING_GO, 0.0), 1.0)
        velocity = target.velocity_at(state.hand_position) - speed * target.rotation @ hand.axis
        jacobian, twist = hand.equations(state, np.concatenate([velocity, target.angular_velocity]))
        homeward = _POSTURE_GAIN * (self._home - state.joint_positions[hand.limits.columns])
        homeward /= max(float(abs(homeward / hand.limits.velocity).max()) / _POSTURE_SPEED, 1.0)
        rows = np.vstack([nearness * jacobian, _POSTURE_WEIGHT * np.eye(len(homeward))])
        wanted = np.concatenate([nearness * twist, _POSTURE_WEIGHT * (1 - nearness) * homeward])
        outward = self._outward(state, speed)
        outward = outward._replace(weights=outward.weights * max(1 - nearness, _POSTURE_WEIGHT))
        return bounded_rates(rows, wanted, 0.0, state.low, state.high, conditions.joined(outward))

    def _outward(self, state: State, speed: float) -> Inequalities:
        """Return the conditions under which each of the arm's shapes leaves the swept volume, or stays out of it."""
        target = state.target
        assert target is not None
        geometry = self._geometry
        drift = target.centre_velocity @ state.attitude
        middle = target.centre_position @ state.attitude + state.posture.centre + _DRIFT_TIME / 2 * drift
        along = pin.Quaternion.FromTwoVectors(np.array([0.0, 0.0, 1.0]), drift + 1e-12).matrix()
        path = coal.Capsule(0.0, _DRIFT_TIME * length(drift)), coal.Transform3s(along, middle)
        distances, points, normals = self._proximity.measure_from(self._model, self._arm_shapes, *path)
        radius = geometry.target_reach(target.centre) + _CENTRE_SIGMAS * self._tracker.centre_sigma
        room = distances - radius - _CLEARANCES * geometry.clearance
        self.room = float(room.min(initial=np.inf))
        bodies = geometry.bodies[self._arm_shapes]
        columns = self._hand.limits.columns
        outward = lines(points, -normals)
        rows = (outward[:, None] @ state.posture.body_jacobians[bodies])[:, 0]
        floors = np.minimum(_GAIN * (_OVERSHOOT - room), speed) - state.idle_speeds(outward, rows, columns)
        return Inequalities(rows[:, columns], floors, np.full(len(floors), _WEIGHT))


class Retreat:
    """The last part of a goal that has failed beside a free target. Its outcome's message adds to the goal's.

    It ends where the base turns faster than `most_rate`, in rad/s, as it does if the target still hangs on the hand.
    """

    phase = "retreating"

    def __init__(self, keep_clear: KeepClear, seconds: float, most_rate: float) -> None:
        self._keep_clear = keep_clear
        self._most_rate = most_rate
        self._time_left = seconds
        self._stuck = 0.0

    def step(self, state: State) -> Demand | Outcome:
        """Return the joint rates that take the arm clear, or how far it has come."""
        if state.target is None:
            return Outcome(task.FINISHED, "")
        rates = self._keep_clear.rates(state, state.dampers)
        if self._keep_clear.room >= 0:
            return Outcome(task.FINISHED, "The arm is clear of the target.")
        self._time_left -= state.period
        self._stuck = self._stuck + state.period if abs(rates).max() < _STUCK_RATE else 0.0
        if self._time_left < 0 or self._stuck > _STUCK_TIME or length(state.base_rate) > self._most_rate:
            return Outcome(task.FINISHED, "The arm has drawn back, but may still be in the target's way.")
        return Demand(rates)
