"""The capture: watch the target, wait clear of it for a chance, meet it, and close the gripper."""

import numpy as np

from spaceid_ros.control.constraints.collision.geometry import Geometry
from spaceid_ros.control.floating import FloatingModel
from spaceid_ros.control.state.perception import Perception
from spaceid_ros.control.state.snapshot import State
from spaceid_ros.control.state.target.motion import TargetMotion
from spaceid_ros.control.tasks import task
from spaceid_ros.control.tasks.interception.approach import Approach, transit_time
from spaceid_ros.control.tasks.interception.hand import Hand, pose_error
from spaceid_ros.control.tasks.interception.keep_clear import KeepClear
from spaceid_ros.control.tasks.interception.rehearsal import STEPS_PER_SECOND, Rehearsal, Steps, may_reach
from spaceid_ros.control.tasks.interception.view import View
from spaceid_ros.control.tasks.task import Demand, Outcome
from spaceid_ros.model.spatial import Array, length

_SLOW_AT = 4.0  # tolerances off the path, from which the reference slows to wait for the hand,
_HALT_AT = 10.0  # and at which it stands still
_STALLED_PACE = 0.1  # of the reference's full pace, under which the hand counts as stuck
_CLOSE_WITHIN = 2.0  # tolerances off the path, within which the closing may begin
_STALL_TIME = 10.0  # s for which a hand that cannot follow goes on trying, where the target's shape is not known
_ABORT_TIME = 1.5  # s after which it gives this chance up, where it is
_DWELL_TIME = 0.5  # s within tolerance before the gripper closes
_SURE_SIGMAS = 3.0  # of the target's pose, that must be within tolerance too
_BLIND_SHARE = 0.5  # of `camera_timeout`, after which a hand that cannot grip blindly backs out to see again
_OUTLOOK_PERIOD = 10.0  # s of waiting between two looks at the whole time that is left
_OUTLOOK_POINTS = 40  # instants at which the target's pose is then predicted
_MOST_POOR_OUTLOOKS = 1  # in a row, since one may come from a young track
_NEW_POSE = 0.15  # m or rad by which the target must move to offer another chance


class Capture:
    """Phases: `acquiring`, `waiting`, `approaching`, `aligning`, `gripping`.

    Without the target's shape there is no telling where it is safe to wait, and the approach starts at once.
    """

    def __init__(self, hand: Hand, geometry: Geometry, model: FloatingModel, perception: Perception) -> None:
        self._hand = hand
        self._geometry = geometry
        self._model = model
        self._perception = perception
        self._tracker = perception.tracker
        self._settings = hand.settings
        self._tolerances = np.array([hand.settings.position_tolerance, hand.settings.orientation_tolerance])
        self._rehearsal = Rehearsal(hand, geometry, model) if geometry.has_target else None
        self._rehearsing: Steps | None = None
        self._approach: Approach | None = None
        self._guards: tuple[View, KeepClear] | None = None
        self._track: int | None = None  # the first stamp of the track that is steered by
        self._has_approached = False
        self._closing = 0.0
        self._poor_outlooks = 0
        self._elapsed = self._unseen = self._waited = self._stalled = self._aligned = self._gripping = 0.0
        self.phase = "acquiring"
        self.errors = (0.0, 0.0)  # distance and angle from hand to grasp point
        self.reference_offset = np.zeros(3)  # from the grasp point to the reference, in base axes

    def step(self, state: State) -> Demand | Outcome:
        """Return what the present phase demands, or how the capture has ended."""
        settings = self._settings
        self._elapsed += state.period
        if self.phase == "gripping":
            self._gripping += state.period
            if self._gripping > settings.gripper_timeout:
                return Outcome(task.GRIPPER_FAILED, f"The gripper did not answer in {settings.gripper_timeout:g} s.")
        elif self._elapsed > settings.timeout:
            if self.phase == "waiting" and not self._has_approached:
                return self._no_chance(state)
            return Outcome(task.TIMEOUT, f"No grasp within {settings.timeout:g} s. {self._status(state)}")
        if state.target is None or not self._tracker.is_trusted(state.stamp):
            return self._without_target(state)
        offset = pose_error(state, state.target.position, state.target.rotation)
        self.errors = length(offset[:3]), length(offset[3:])
        if self._guards is None:
            home = state.joint_positions[self._hand.limits.columns]
            view = View(self._hand, self._geometry, self._model, self._perception.camera_mount)
            self._guards = view, KeepClear(self._hand, self._geometry, self._model, self._tracker, home)
        if self._track != self._tracker.first_stamp and self.phase != "gripping":
            self._track = self._tracker.first_stamp
            self._give_up_chance()
        if self._approach is None:
            self._look_for_chance(state, state.target, self._guards[0])
        if self._approach is None:
            return self._wait(state, state.target, *self._guards)
        return self._steer(state, state.target, self._approach, self._guards[0])

    def _without_target(self, state: State) -> Demand | Outcome:
        if self.phase == "gripping":  # closing fingers may well hide the target
            return Demand()
        sees = self._tracker.sees(state.stamp)
        self._unseen = 0.0 if sees else self._unseen + state.period
        if not sees and (self._track is not None or self._unseen > self._settings.camera_timeout):
            return Outcome(task.TARGET_LOST, f"No usable camera pose for {self._settings.camera_timeout:g} s.")
        self.phase = "acquiring"
        return Demand()

    def _give_up_chance(self) -> None:
        if self._approach is not None:
            self.phase = "waiting"
        self._approach = None
        self._rehearsing = None

    def _look_for_chance(self, state: State, target: TargetMotion, view: View) -> None:
        if self._rehearsal is None:
            self._begin_approach(state, transit_time(self._hand, state, target))
            return
        self._rehearsing = self._rehearsing or self._rehearsal.run(state, view)
        try:
            for _ in range(max(round(STEPS_PER_SECOND / self._settings.rate), 1)):
                next(self._rehearsing)
        except StopIteration as end:
            self._rehearsing = None
            self.phase = "waiting"
            if end.value is not None:
                self._begin_approach(state, end.value)

    def _begin_approach(self, state: State, duration: float) -> None:
        self._approach = Approach(self._hand, state, duration)
        self._has_approached = True
        self._closing = self._stalled = self._aligned = self._waited = 0.0
        self._poor_outlooks = 0

    def _wait(self, state: State, target: TargetMotion, view: View, keep_clear: KeepClear) -> Demand | Outcome:
        if self.phase != "waiting":
            return Demand()
        self._waited += state.period
        if self._waited >= _OUTLOOK_PERIOD:
            self._waited = 0.0
            self._poor_outlooks = 0 if self._may_get_chance(state, target) else self._poor_outlooks + 1
            if self._poor_outlooks > _MOST_POOR_OUTLOOKS:
                return self._no_chance(state)
        return Demand(keep_clear.rates(state, state.dampers.joined(view.condition(self._model, state))))

    def _may_get_chance(self, state: State, target: TargetMotion) -> bool:
        """Return whether the grasp point will come to a new pose within reach, in the time that is left."""
        assert self._rehearsal is not None
        shoulder = self._rehearsal.shoulder(state)
        future = target
        for _ in range(_OUTLOOK_POINTS):
            future = future.after((self._settings.timeout - self._elapsed) / _OUTLOOK_POINTS)
            turn = np.linalg.norm(future.rotation - target.rotation) / 2**0.5
            is_new = max(length(future.position - target.position), float(turn)) > _NEW_POSE
            if is_new and may_reach(self._hand, shoulder, future):
                return True
        return False

    def _no_chance(self, state: State) -> Outcome:
        words = f"There is no safe chance to meet the grasp point within {self._settings.timeout:g} s."
        return Outcome(task.UNREACHABLE, f"{words} {self._status(state)}")

    def _steer(self, state: State, target: TargetMotion, approach: Approach, view: View) -> Demand | Outcome:
        position, rotation = approach.pose(target)
        self.reference_offset = (position - target.position) @ state.attitude
        error = pose_error(state, position, rotation) * self._hand.free
        errors = np.array([length(error[:3]), length(error[3:])])
        lag = max((errors / self._tolerances).tolist())
        pace = min(max((_HALT_AT - lag) / (_HALT_AT - _SLOW_AT), 0.0), 1.0)
        is_waiting = approach.transit == 1 and approach.closing in (0, 1)
        stuck = pace < _STALLED_PACE or (is_waiting and lag > (1 if approach.closing else _CLOSE_WITHIN))
        self._stalled = self._stalled + state.period if stuck else 0.0
        if self.phase != "gripping":
            if self._rehearsal is None and self._stalled > _STALL_TIME:
                return Outcome(task.UNREACHABLE, f"The arm cannot follow to the grasp point. {self._status(state)}")
            if self._rehearsal is not None and self._stalled > _ABORT_TIME:
                self._give_up_chance()
                return Demand(state.commanded)
            self.phase = "aligning" if approach.transit == 1 else "approaching"
        close_gripper = self.phase == "aligning" and self._align(state, approach, errors)
        approach.advance(state.period, pace, self._closing)
        twist = approach.twist(target, state.servo_lag) + self._hand.feedback(error)
        conditions = state.dampers.joined(view.condition(self._model, state))
        return Demand(self._hand.rates(state, twist, conditions), close_gripper=close_gripper)

    def _align(self, state: State, approach: Approach, errors: Array) -> bool:
        """Choose whether to close in. Return true once, when errors and sigmas have stayed within tolerance."""
        doubt = _SURE_SIGMAS * np.array(state.target_sigmas)
        is_undisputed = not self._tracker.is_disputed
        within = approach.closing == 1 and (errors + doubt < self._tolerances).all()
        self._aligned = self._aligned + state.period if within else 0.0
        if self._aligned >= _DWELL_TIME and is_undisputed:
            self.phase = "gripping"
            return True
        if self._tracker.unseen_for(state.stamp) > _BLIND_SHARE * self._settings.camera_timeout:
            self._closing = self._closing if within and is_undisputed else -1.0
        elif approach.closing == 0:
            is_ready = (errors < _CLOSE_WITHIN * self._tolerances).all() and (doubt < self._tolerances).all()
            self._closing = float(is_ready)
        return False

    def _status(self, state: State) -> str:
        if self._track is None:
            return "The camera never gave a steady track."
        distance, angle = self.errors
        metres, radians = state.target_sigmas
        return (
            f"The hand is {1e3 * distance:.1f} ± {1e3 * metres:.1f} mm and "
            f"{np.degrees(angle):.1f} ± {np.degrees(radians):.1f}° from it."
        )
