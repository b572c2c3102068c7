"""Cheap first steps, which bring a first guess near enough to the answer for the optimiser."""

from dataclasses import dataclass, replace

import numpy as np

from spaceid_ros.estimation.dynamics.bodies import enlarged
from spaceid_ros.estimation.dynamics.initialisation import rate_noise, rate_offset
from spaceid_ros.estimation.dynamics.problem import Problem
from spaceid_ros.estimation.dynamics.shooting import Configuration
from spaceid_ros.estimation.solver.belief import Belief
from spaceid_ros.estimation.solver.fit import Fit, Knowledge, Tuning
from spaceid_ros.estimation.solver.linearisation import Batch, Linearisation
from spaceid_ros.model.spatial import Array
from spaceid_ros.signals.thinning import thinned

NEAR = 0.03  # a step that changes the robot's inertia by less than this part ends the approach
_MOST_APPROACHES = 10  # steps at the measured rate
_MOST_PLAIN_STEPS = 3  # on thinned data,
_UNCHECKED = 0.1  # which may change that inertia by no more than this part, since their cost is not checked
_MANY_NODES = 1500  # from here on, a linearisation takes its time for the nodes, and not for the calls
_LEAST_THINNING = 2  # the factor on the nodes that thinning must save to be worth its own work


@dataclass(frozen=True)
class Approach:
    """`prior` holds what came before the batch. Nothing that is learned of the noise on the way is kept."""

    problem: Problem
    prior: Belief
    knowledge: Knowledge
    tuning: Tuning

    def run(self, batch: Batch, estimate: Array) -> tuple[Batch, Array]:
        """Return the batch with better knots, and a better θ. Dense data are thinned for that, if it halves them."""
        nodes = len(batch.span.stamps)
        if nodes < _MANY_NODES or _LEAST_THINNING * len((span := thinned(batch.span)).stamps) > nodes:
            return self._at_measured_rate(batch, estimate)
        noise = rate_noise(Configuration(self.problem, batch.span, estimate))
        sparse, estimate = self._plain_steps(*self._at_measured_rate(replace(batch, span=span), estimate, noise))
        return replace(batch, knots=sparse.knots), estimate

    def _at_measured_rate(self, batch: Batch, estimate: Array, noise: float | None = None) -> tuple[Batch, Array]:
        """Step with the tolerances held. For the measured rate and for `noise`, see `rate_offset`."""
        problem = self.problem.without_tolerances(estimate)
        entries = problem.entries_in(self.problem)
        constants = estimate[entries]
        prior: Belief | None = None
        tuning = self.tuning
        knowledge = self.knowledge._replace(guess=enlarged(problem.robot, self.knowledge.guess))
        for _ in range(_MOST_APPROACHES):
            trajectory = batch.trajectory(problem, constants)
            if (offset := rate_offset(trajectory, noise)) is None:
                break
            if prior is None:
                prior = self.prior.given_the_rest(entries)
                larger = enlarged(problem.robot, constants[problem.bodies])
                if (larger != constants[problem.bodies]).any():
                    constants = np.r_[constants[: problem.bodies.start], larger]
                    continue
            linearisation = Linearisation(batch, trajectory, prior.about(constants), withheld=True, rate_offset=offset)
            fit = Fit.first(linearisation, tuning, knowledge, constants)
            fit = fit.reweighed(learning=True) if noise is None else fit.reweighed(learning=True, most=1)
            batch = fit.stepped
            constants = fit.step.constants
            tuning = replace(tuning, noise=fit.tuning.noise)
            if fit.step.moved < NEAR:
                break
        approached = estimate.copy()
        approached[entries] = constants
        return batch, approached

    def _plain_steps(self, batch: Batch, estimate: Array) -> tuple[Batch, Array]:
        """Take Gauss-Newton steps of all constants, while the residuals are only noise.

        Thinned readings cannot tell a disturbance from the error of their own coarse steps, so they tune nothing.
        """
        for _ in range(_MOST_PLAIN_STEPS):
            linearisation = Linearisation(batch, batch.trajectory(self.problem, estimate), self.prior.about(estimate))
            fit = Fit.first(linearisation, self.tuning, self.knowledge, estimate).reweighed(learning=True, most=1)
            if fit.is_inflated or not fit.step.moved < _UNCHECKED:
                break
            batch = fit.stepped
            estimate = fit.step.constants
            if fit.step.moved < NEAR:
                break
        return batch, estimate
