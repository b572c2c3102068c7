"""Loads that nobody has modelled, as noise whose level is tuned."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from spaceid_ros.estimation.dynamics.component import Setup
from spaceid_ros.estimation.dynamics.effector import Effector, Load, LoadPartials
from spaceid_ros.estimation.dynamics.partials import Partials, Quantity
from spaceid_ros.estimation.dynamics.shooting import Midpoints, Trajectory
from spaceid_ros.estimation.dynamics.variables import ProcessNoise, State, Variable, white_noise
from spaceid_ros.model.spatial import EYE, Array

_TABLE_ANGULAR = 0.03  # rad/s² that an air bearing and its hoses may add
_TABLE_LINEAR = 0.01  # m/s²
_TABLE_TIME = 10.0  # s in which a robot glides onto another part of its table
_ORBIT_TIME = 1000.0  # s in which drag, sunlight and the magnetic field turn, a sixth of a low orbit
_ORBIT_TORQUE = 1e-7  # rad/s² that they always add, which misleads a short fit before it can be seen


class Disturbance(Effector):
    """An angular and a linear acceleration that are drawn anew for each shooting interval.

    The torque is that angular acceleration times the robot's mean moment. A torque in N m would reward a fit for
    shrinking the inertia, since a lighter robot needs less of it.
    """

    angular = "angular_disturbance"
    linear = "linear_disturbance"
    kind = "random"
    correlation_time = 0.0  # s over which the load stays alike

    def variables(self) -> Iterator[Variable]:
        yield State(self.angular, "rad/s²", 0.0, correlation_time=self.correlation_time)
        yield State(self.linear, "m/s²", 0.0, correlation_time=self.correlation_time)

    def process_noises(self) -> Iterator[ProcessNoise]:
        on_table = self.settings.table.enabled
        allowed = self.settings.disturbance
        for state, load, momentum, unit, size in (
            (self.angular, "torque", "angular", "rad/s²", max(allowed.angular, _TABLE_ANGULAR * on_table)),
            (self.linear, "force", "linear", "m/s²", max(allowed.linear, _TABLE_LINEAR * on_table)),
        ):
            yield ProcessNoise(
                f"{self.kind} {load}",
                state,
                source=f"a {self.kind} outside {load}",
                floor=self._floor(state),
                sigmas=partial(self._sigmas, state),
                symptom=f"The {momentum} momentum changes without thrust to explain it",
                unit=unit,
                allowed=size,
            )

    def _floor(self, state: str) -> float:
        return 0.0

    def _sigmas(self, state: str, trajectory: Trajectory) -> Array:
        """The level is a spectral density, per √Hz."""
        return white_noise(trajectory) * trajectory.body.free(state == self.angular)

    def load(self, at: Midpoints) -> Load | None:
        angular = at.state(self.angular)
        linear = at.state(self.linear)
        if not (angular.any() or linear.any()):
            return None
        return Load(at.body.mean_moment[:, None] * angular, linear)

    def load_partials(self, at: Midpoints) -> LoadPartials:
        moment = at.body.mean_moment
        torque = Partials({self.angular: EYE}).scaled(moment)
        if (angular := at.state(self.angular)).any():
            by_inertia = moment[:, None] * at.body.log_moment_sensitivity()
            torque[Quantity.LOCKED_INERTIA] = angular[:, :, None] * by_inertia[:, None]
        return LoadPartials(torque, Partials({self.linear: EYE}))


class SlowDisturbance(Disturbance):
    """A Gauss-Markov load: an uneven table, or in orbit drag, sunlight and a magnetic dipole."""

    angular = "slow_angular_disturbance"
    linear = "slow_linear_disturbance"
    kind = "slowly varying"

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.correlation_time = _TABLE_TIME if self.settings.table.enabled else _ORBIT_TIME

    def is_used(self) -> bool:
        return self.settings.table.enabled or self.settings.orbit.is_given

    def _floor(self, state: str) -> float:
        return _ORBIT_TORQUE if state == self.angular and self.settings.orbit.position else 0.0

    def _sigmas(self, state: str, trajectory: Trajectory) -> Array:
        """The level is the load's rms size."""
        renewed = np.sqrt(-np.expm1(-2 * trajectory.span.durations / self.correlation_time))
        return np.where(trajectory.restarts(state), 1.0, renewed)[:, None] * trajectory.body.free(state == self.angular)
