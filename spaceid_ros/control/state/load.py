"""What the hand holds: whether it does, what the target brought along, and what was learned of it while it was free."""

import numpy as np

from spaceid_ros.control.constraints.collision.geometry import Geometry
from spaceid_ros.control.floating import FloatingModel
from spaceid_ros.control.state.grasp import GraspCheck
from spaceid_ros.control.state.perception import Perception
from spaceid_ros.control.state.target.mass import target_mass
from spaceid_ros.control.state.target.motion import TargetMotion
from spaceid_ros.control.state.tuning import SelfTuning
from spaceid_ros.estimation.dynamics.priors import TargetPrior
from spaceid_ros.model.spatial import Array, cross, norm
from spaceid_ros.settings.controller import ControllerSettings

_IN_THE_HAND = 0.03  # m from the hand within which a grasp point is held, as after a restart of the controller
_TOLERANCE_SIGMAS = 2.0  # of the grasp's error that its tolerances stand for


class Load:
    """No sensor of the controller shows linear momentum, so it is counted here, in inertial axes."""

    def __init__(
        self,
        model: FloatingModel,
        tuning: SelfTuning,
        perception: Perception,
        geometry: Geometry,
        settings: ControllerSettings,
    ) -> None:
        self._model = model
        self._tuning = tuning
        self._geometry = geometry
        self._perception = perception
        self._tracker = perception.tracker
        self._misalignment = (
            settings.position_tolerance / _TOLERANCE_SIGMAS,
            settings.orientation_tolerance / _TOLERANCE_SIGMAS,
        )
        self._transform_hand_to_link: Array | None = None
        if geometry.target_link:
            to_body = model.mount(geometry.target_link)[1]
            self._transform_hand_to_link = np.linalg.solve(to_body, geometry.transform_hand_to_body)
        self._impulse = np.zeros(3)
        self._arrival: tuple[TargetMotion, Array] | None = None  # the target at the grasp, and the hand's moments then
        self._prior: TargetPrior | None = None
        self._was_released = False
        self._thrust_velocity = np.zeros(3)  # that thrust would have given the robot alone
        self._thrust_shift = np.zeros(3)
        self.grasp: GraspCheck | None = None
        self.is_gripping = False  # the gripper has been told to close, and has not answered

    @property
    def has_slipped(self) -> bool:
        """Whether the camera has shown the held target to leave its place."""
        return self.grasp is not None and self.grasp.slip is not None

    @property
    def is_known(self) -> bool:
        """Whether the hand is empty, or the model has a mass for what it holds."""
        return not self._perception.holding or self._tuning.knows(self._geometry.target_link)

    def centre(self) -> Array:
        """Return the best guess of the load's centre of mass, in the hand's frame."""
        if self._arrival is not None:
            return self._arrival[0].centre
        return self._geometry.target_middle() if self._geometry.has_target else np.zeros(3)

    def may_be_held(self, now: int | None) -> bool:
        """Return whether the target is held, or is at least not known to be free."""
        return self._perception.holding or now is None or not self._tracker.remembers(now)

    def unseen_spin(self, now: int) -> float:
        """Return the fastest spin, in rad/s, with which the target may have slipped without the camera's noticing."""
        return self.grasp.unseen_spin(now) if self.grasp else 0.0

    def advance(self, period: float, force: Array) -> None:
        """Count the thrusters' force of one step, and watch the grasp."""
        self._impulse = self._impulse + period * force
        if self.grasp is not None:
            self._thrust_velocity = self._thrust_velocity + period * force / self._perception.empty_mass
            self._thrust_shift = self._thrust_shift + period * self._thrust_velocity
            self.grasp.add(self._perception.hand_view, self._thrust_shift)

    def gripper_answered(self, holds: bool, now: int | None) -> None:
        """Take the gripper's answer."""
        self.is_gripping = False
        if not holds:
            return
        track = self._tracker.track
        if track and now is not None and self._tracker.is_trusted(now):
            self._arrival = track.predicted(max(now, track.stamp)).motion, self._model.hand_moments()
            self._impulse = np.zeros(3)
            self._prior = self.prior()
        self._hold()

    def look_for_load(self, now: int) -> None:
        """Take a target that the camera shows in the hand as held, unless it is known to have left."""
        view = self._perception.hand_view
        is_there = view is not None and self._tracker.sees(now) and norm(view.pose[:3, 3]) < _IN_THE_HAND
        if is_there and not self._was_released:
            self._hold()

    def release(self) -> None:
        """Take the hand to be empty."""
        self._was_released = self.has_slipped
        if self._perception.holding:
            self._tuning.drop(self._geometry.target_link)
        self._perception.release()
        self._arrival = None
        self._prior = None
        self.grasp = None
        self.is_gripping = False

    def note_rest(self) -> None:
        """Count momentum against the present state from now on."""
        self._arrival = None
        self._impulse = np.zeros(3)

    def linear_momentum(self) -> Array:
        """Return the thrusters' impulse plus m v + ω × m c: the target's last motion, times the mass the hand gains."""
        if self._arrival is None:
            return self._impulse
        target, before = self._arrival
        gained = self._model.hand_moments() - before
        return (
            self._impulse + gained[0] * target.velocity + cross(target.angular_velocity, target.rotation @ gained[1:])
        )

    def prior(self) -> TargetPrior | None:
        """Return what the track shows of the target's mass, or showed at the grasp."""
        track = self._tracker.track
        if track is None or self._transform_hand_to_link is None or not self._tracker.is_trusted(track.stamp):
            return self._prior
        return target_mass(track, self._transform_hand_to_link, self._misalignment)

    def _hold(self) -> None:
        self._perception.hold()
        self._perception.hand_view = None  # it was seen before the fingers closed
        self.grasp = GraspCheck()
