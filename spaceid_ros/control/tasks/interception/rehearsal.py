"""Whether an approach that started now would succeed, found by flying it in the model.

The rehearsal uses the real control law against the target's predicted motion, so it meets the same limits, dampers and
singularities, and the same recoil of the base. Its work is spread over the controller's steps.
"""

import copy
from collections.abc import Generator
from dataclasses import replace

import numpy as np
import pinocchio as pin

from spaceid_ros.control.constraints.collision.dampers import Dampers
from spaceid_ros.control.constraints.collision.geometry import Geometry
from spaceid_ros.control.floating import FloatingModel
from spaceid_ros.control.state.snapshot import State
from spaceid_ros.control.state.target.motion import TargetMotion
from spaceid_ros.control.tasks.interception.approach import SHORTEST_TRANSIT, Approach, transit_time
from spaceid_ros.control.tasks.interception.hand import Hand, pose_error
from spaceid_ros.control.tasks.interception.view import View
from spaceid_ros.model.spatial import Array, length, norm

STEPS_PER_SECOND = 50  # of the controller's time, each about half a millisecond of work
_STEP = 0.3  # s
_ERROR_TIME = 2 * _STEP  # s in which the rehearsed hand removes an error; quicker would overshoot in such steps
_DELAY = 0.8  # s that a rehearsal takes, by which the real approach starts later
_LONGEST_TRANSIT = 600.0  # s
_GRIP_TIME = 1.5  # s for which the hand must be able to stay on the grasp point
_SPEED_SHARE = 0.85  # of the joints' limits, which leaves some for an error in the prediction
_MARGIN = 0.5  # of the clearance, likewise
_OFF_PATH = np.array([0.03, 0.1])  # m and rad that the hand may stray in transit
_OFF_POINT = np.array([0.008, 0.02])  # likewise on the grasp point; the coarse steps alone make a part of that
_BEHIND = -0.3  # cosine between the approach axis and the line from the shoulder, below which the target is in the way

Steps = Generator[None, None, float | None]


def may_reach(hand: Hand, shoulder: Array, target: TargetMotion) -> bool:
    """Return whether the grasp point is within the arm's length of the shoulder, and not on the target's far side."""
    ray = target.position - shoulder
    return bool(length(ray) < hand.reach and ray @ target.rotation @ hand.axis >= _BEHIND * length(ray))


class Rehearsal:
    """It has a model of its own, so that the controller's stays where the robot is."""

    def __init__(self, hand: Hand, geometry: Geometry, model: FloatingModel) -> None:
        self._hand = hand
        self._real_model = model
        self._model = model.twin()
        self._limits = copy.copy(hand.limits)
        self._limits.velocity = _SPEED_SHARE * hand.limits.velocity
        self._dampers = Dampers(geometry, self._model, hand.limits)
        self._margin = _MARGIN * geometry.clearance

    def shoulder(self, state: State) -> Array:
        """Return the arm's first joint in the inertial frame. The controller's model must be placed."""
        return state.attitude @ (self._real_model.transform_to_base(self._hand.shoulder)[:3, 3] - state.posture.centre)

    def run(self, state: State, view: View) -> Steps:
        """Yield after each step of work. Return the duration of a transit that succeeds, or None."""
        assert state.target is not None
        shoulder = self.shoulder(state)
        self._model.set_parameters(self._real_model.parameters)
        start = state.target.after(_DELAY)
        duration = SHORTEST_TRANSIT
        arrival = start.after(duration)
        halfway = start.after(duration / 2)
        # The hand gains on a target that recedes no faster than the gap at half time says.
        while (needed := min(transit_time(self._hand, state, pose) for pose in (halfway, arrival))) > duration:
            longer = max(_STEP, (needed - duration) / 2)
            duration += longer
            if duration > _LONGEST_TRANSIT:
                return None
            arrival = arrival.after(longer)
            halfway = halfway.after(longer / 2)
            yield
        if not may_reach(self._hand, shoulder, arrival):
            return None
        succeeds = yield from self._fly(replace(state, target=start, period=_STEP), duration, view)
        return duration if succeeds else None

    def _fly(self, state: State, duration: float, view: View) -> Generator[None, None, bool]:
        hand = self._hand
        momentum = state.attitude @ state.momentum
        approach = Approach(hand, state, duration)
        gripping = 0.0
        self._model.place(state.joint_positions)
        while gripping < _GRIP_TIME:
            assert state.target is not None
            gripping += _STEP * (approach.transit == approach.closing == 1)
            error = pose_error(state, *approach.pose(state.target)) * hand.free
            if (norm(error.reshape(2, 3)) > (_OFF_POINT if gripping else _OFF_PATH)).any():
                return False
            dampers = self._dampers.at(state, gripping=approach.transit == 1, margin=self._margin)
            if gripping and self._dampers.least_room < -self._margin:
                return False
            approach.advance(0.0, 1.0, 1.0)
            twist = approach.twist(state.target, _STEP / 2) + error / _ERROR_TIME
            rates = hand.rates(state, twist, dampers.joined(view.condition(self._model, state)))
            approach.advance(_STEP, 1.0, 1.0)
            state = self._after_step(state, rates, momentum)
            yield
        return True

    def _after_step(self, state: State, commanded: Array, momentum: Array) -> State:
        """Return the state one step later. Joints that are not commanded keep their place and their momentum."""
        assert state.target is not None
        columns = self._limits.columns
        rates = state.joint_rates.copy()
        rates[columns] = commanded
        positions = state.joint_positions.copy()
        positions[columns] += _STEP * commanded
        self._model.place(positions)
        posture = self._model.posture()
        before, after = (
            each.inverse_inertia @ (momentum @ state.attitude - each.coupling @ rates)
            for each in (state.posture, posture)
        )
        low, high = self._limits.rate_bounds(positions[columns], commanded, _STEP)
        return replace(
            state,
            joint_positions=positions,
            joint_rates=rates,
            attitude=state.attitude @ pin.exp3(_STEP * (before + after) / 2),
            base_rate=after,
            posture=posture,
            low=low,
            high=high,
            target=state.target.after(_STEP),
        )
