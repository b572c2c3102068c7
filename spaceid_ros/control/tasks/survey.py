"""The survey: motion from which the estimator learns the load, within the base's rate limit.

How far the base recoils depends on the very load that is not known yet. So the gyro, and no model, sets the vigour.
"""

import numpy as np

from spaceid_ros.control.constraints.limits import JointLimits
from spaceid_ros.control.constraints.step import bounded_rates
from spaceid_ros.control.plan import Plan
from spaceid_ros.control.state.snapshot import State
from spaceid_ros.control.tasks import follow, task
from spaceid_ros.control.tasks.task import Demand, Outcome
from spaceid_ros.model.spatial import norm
from spaceid_ros.settings import Settings

_FIRST_VIGOUR = 0.3  # of the plan's speeds, until the base's recoil has shown
_LEAST_VIGOUR = 1e-3  # from which it can still recover, as it changes by factors
_AIM = 0.85  # of the rate limit
_LOOKAHEAD = 0.3  # s beyond the servos' lag, for which the base's rate is extrapolated
_SMOOTHING = 0.1  # s, of that rate's slope
_EASING = 8.0  # 1/s, at which the vigour falls for each limit's worth of excess
_RECOVERY = 0.5  # 1/s, at which it rises likewise
_TUMBLE_ROOM = 1.3  # a base that tumbles faster than the limit may turn this much faster than it started
_RETURN_GAIN = 0.3  # 1/s: weak, so that the joints do not race to make up for what they have left out


class Survey:
    """q̇ = g (q̇_plan + K (q_plan − q)), with a vigour g between 0 and 1."""

    phase = "surveying"

    def __init__(self, seconds: float, limits: JointLimits, settings: Settings) -> None:
        self._seconds = seconds
        self._limits = limits
        self._swing = settings.controller.survey_swing
        self._aim = _AIM * settings.plan.max_base_rate
        self._plan: Plan | None = None
        self._time = 0.0
        self._vigour = _FIRST_VIGOUR
        self._smoothed_rate = np.zeros(3)

    def step(self, state: State) -> Demand | Outcome:
        """Return the joint rates of the survey, or how it has ended."""
        positions = state.joint_positions[self._limits.columns]
        if self._plan is None:
            self._plan = follow.survey(self._seconds, self._swing, self._limits, positions)
            self._aim = max(self._aim, _TUMBLE_ROOM * float(norm(state.base_rate)))
            self._smoothed_rate = state.base_rate
        else:
            self._time += state.period
        if self._time >= self._seconds:
            return Demand() if state.commanded.any() else Outcome(task.FINISHED, "The survey has been carried out.")
        self._govern(state)
        error = self._plan.positions(self._time) - positions
        rates = self._vigour * (self._plan.velocities(self._time + state.period) + _RETURN_GAIN * error)
        return Demand(bounded_rates(np.eye(len(rates)), rates, 0.0, state.low, state.high, state.dampers))

    def _govern(self, state: State) -> None:
        slope = (state.base_rate - self._smoothed_rate) / (_SMOOTHING + state.period)
        self._smoothed_rate = self._smoothed_rate + state.period * slope
        coming = state.base_rate + (_LOOKAHEAD + state.servo_lag) * slope
        excess = float(max(norm(coming), norm(state.base_rate))) / self._aim - 1
        pace = _EASING if excess > 0 else _RECOVERY
        self._vigour = float(np.clip(self._vigour * np.exp(-pace * excess * state.period), _LEAST_VIGOUR, 1.0))
