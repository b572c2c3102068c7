"""Levenberg-Marquardt on the true cost, from a first guess that may be far off.

The true cost of some constants is the χ² of data and priors with the states at their best, which the filter's pass
gives. One step may raise it, since precise data make narrow, curved valleys. If the next does not make that good, both
are taken back and the damping rises.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spaceid_ros.estimation.dynamics.problem import Problem
from spaceid_ros.estimation.running.approach import NEAR, Approach
from spaceid_ros.estimation.solver.belief import Belief
from spaceid_ros.estimation.solver.fit import Fit, Knowledge, Tuning
from spaceid_ros.estimation.solver.linearisation import Batch, Linearisation
from spaceid_ros.estimation.solver.step import relative_change
from spaceid_ros.model import inertial
from spaceid_ros.model.spatial import Array

_WEAKEST = 0.1  # the relative sigma below which two linearisation points must not pass for information
_SMALL_STEP = 50.0  # χ²: after a smaller step, what the linearisation has left out is lost in the noise,
_SMALL_CHANGE = 0.01  # provided that the robot's inertia changes by less than this part,
_TINY_STEP = 1.0  # or that the step is under one sigma
_LONGEST_SMALL_STEP = 4000.0  # χ² up to which a step is small if it changes the inertia so much the less
_SLACK = 10.0  # χ² by which a step may raise the cost: the barrier against impossible bodies is not counted in it
_FIRST_DAMPING = 10.0  # times the information of the priors
_DAMPING_FACTOR = 30.0  # by which it rises after a failed step, and falls after a good one
_MOST_DAMPING = 1e9  # where a step no longer moves anything
_STEPS_BEFORE_TUNING = 3  # at most: until a fit is near its end, its own error looks like a disturbance


class Result(NamedTuple):
    """The last linear fit, whose step leads to the estimate."""

    fit: Fit
    converged: bool


@dataclass(frozen=True)
class Optimiser:
    """`prior` holds what came before the batch.

    While the robot's inertia stays within `anchored` of that prior's, the Jacobians are taken at the prior's constants.
    Data that were linearised at different points would seem to show what neither does.
    """

    problem: Problem
    prior: Belief
    knowledge: Knowledge
    anchored: float = 0.0
    fixed: Collection[str] = ()  # the groups of tolerances that may not grow

    def run(
        self, batch: Batch, estimate: Array, tuning: Tuning, most_steps: int, tunings: int, may_be_far: bool
    ) -> Result:
        """Fit a batch, starting from its knots and from `estimate`.

        The process noise is tuned up to `tunings` times. At zero, the sensors' noise and the tolerances stand too.
        Where the estimate `may_be_far` off, it is first brought near by cheaper steps.
        """
        if may_be_far and self.problem.links and self._origin(batch, estimate) is estimate:
            approach = Approach(self.problem, self._prior_about(batch, estimate), self.knowledge, tuning)
            batch, estimate = approach.run(batch, estimate)
        fit = Fit.first(self._linearise(batch, estimate), tuning, self.knowledge, estimate)
        best = fit
        tune = tunings > 0
        rounds = tunings  # that are left
        stale = tune  # the process noise has not been tuned to the present fit
        for count in range(most_steps):
            if fit is best:
                fit = fit.reweighed(learning=tune)
                is_late = count >= _STEPS_BEFORE_TUNING
                if stale and rounds and (_is_small(fit) or is_late or fit.is_inflated):
                    before = fit.tuning
                    fit = fit.with_tuned_levels(self.fixed).reweighed(learning=True)
                    stale = (fit.tuning.levels, fit.tuning.growth) != (before.levels, before.growth)
                    rounds -= 1
                # Far from its end, a fit's own error would pass for an error of the calibration.
                if tune and (_is_small(fit) or (is_late and not fit.damping and fit.step.moved < NEAR)):
                    grown = fit.with_grown_tolerances(self.fixed)
                    stale |= grown is not fit and bool(fit.tuning.levels)
                    fit = grown
                best = fit
                if _is_small(fit) and not (stale and rounds):
                    return Result(fit, converged=True)
            if count + 1 < most_steps:
                fit, best = self._next(fit, best)
        return Result(best, converged=_is_small(best))

    def _next(self, fit: Fit, best: Fit) -> tuple[Fit, Fit]:
        """Take a fit's step. Return the fit to step from next, and the best so far."""
        damping = fit.damping / _DAMPING_FACTOR if fit.damping > _FIRST_DAMPING else 0.0
        try:
            estimate = fit.step.constants
            fit.release()
            trial = Fit(
                self._linearise(fit.stepped, estimate), fit.weighted, fit.tuning, self.knowledge, estimate, damping
            )
            cost = trial.posterior.cost
        except np.linalg.LinAlgError:
            cost = np.nan
        if cost <= best.posterior.cost + _SLACK:
            return trial, trial
        if fit is best and np.isfinite(cost):
            return trial.damped(fit.damping), best
        best = best.damped(min(max(best.damping * _DAMPING_FACTOR, _FIRST_DAMPING), _MOST_DAMPING))
        return best, best

    def _origin(self, batch: Batch, estimate: Array) -> Array:
        """Return the constants to linearise at."""
        is_near = self.anchored and self._moved(batch, estimate) < self.anchored
        return self.prior.constants if is_near else estimate

    def _prior_about(self, batch: Batch, origin: Array) -> Belief:
        """Return the prior about a linearisation point. Away from its own, it is loosened by what it leaves out."""
        prior = self.prior
        if self.anchored and origin is not prior.constants:
            moved = self._moved(batch, origin)
            sizes = [inertial.linear_sizes(each) for each in origin[self.problem.bodies].reshape(-1, 10)]
            prior = prior.diffused(self.problem.bodies, moved * max(moved, _WEAKEST) * np.ravel(sizes))
        return prior.about(origin)

    def _moved(self, batch: Batch, constants: Array) -> float:
        bodies = self.problem.bodies
        return relative_change(self.problem.basis_along(batch.span), self.prior.constants[bodies], constants[bodies])

    def _linearise(self, batch: Batch, estimate: Array) -> Linearisation:
        origin = self._origin(batch, estimate)
        return Linearisation(batch, batch.trajectory(self.problem, origin), self._prior_about(batch, origin))


def _is_small(fit: Fit) -> bool:
    step = fit.step
    # What the linearisation leaves out goes as the step's length times the change of the inertia.
    longest = min(_SMALL_STEP * (_SMALL_CHANGE / max(step.moved, 1e-9)) ** 2, _LONGEST_SMALL_STEP)
    return step.size < _TINY_STEP or (step.size < longest and step.moved < _SMALL_CHANGE)
