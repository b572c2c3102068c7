"""Cheap first steps, which bring a first guess near enough to the answer for the optimiser."""

from dataclasses import replace

import numpy as np

from spaceid_ros.estimation.dynamics.bodies import enlarged
from spaceid_ros.estimation.dynamics.initialisation import rate_noise, rate_offset
from spaceid_ros.estimation.dynamics.shooting import Configuration
from spaceid_ros.estimation.noise.sensor_noise import is_inflated
from spaceid_ros.estimation.noise.tune import first_fit, reweighed
from spaceid_ros.estimation.results.solution import Solution
from spaceid_ros.estimation.solver.belief import Belief
from spaceid_ros.estimation.solver.linearisation import Batch, linearise
from spaceid_ros.estimation.work import Work
from spaceid_ros.model.spatial import Array
from spaceid_ros.signals.thinning import thinned

NEAR = 0.03  # a step that changes the robot's inertia by less than this part ends the approach
_MOST_APPROACHES = 10  # steps of either kind
_UNCHECKED = 0.1  # a plain step may change that inertia by no more than this part, since its cost is not checked
_MANY_NODES = 1500  # from here on, a linearisation takes its time for the nodes, and not for the calls


def approach(solution: Solution, prior: Belief) -> Work[tuple[Batch, Array]]:
    """Return the window with better knots, and a better θ. Nothing that is learned of the noise on the way is kept.

    Dense data are thinned for that, if it halves them.
    """
    batch = solution.batch
    nodes = len(batch.span.stamps)
    if nodes < _MANY_NODES or 2 * len((span := thinned(batch.span)).stamps) > nodes:
        return (yield from _at_measured_rate(solution, prior, batch))
    noise = rate_noise(Configuration(solution.problem, batch.span, solution.constants))
    sparse, estimate = yield from _at_measured_rate(solution, prior, replace(batch, span=span), noise)
    sparse, estimate = yield from _plain_steps(solution, prior, sparse, estimate)
    return replace(batch, knots=sparse.knots), estimate


def _at_measured_rate(
    solution: Solution, prior: Belief, batch: Batch, noise: float | None = None
) -> Work[tuple[Batch, Array]]:
    """Step with the tolerances held. For the measured rate and for `noise`, see `rate_offset`."""
    problem = solution.problem.without_tolerances(solution.constants)
    entries = problem.entries_in(solution.problem)
    constants = solution.constants[entries]
    held: Belief | None = None
    tuning = solution.tuning
    knowledge = solution.knowledge._replace(guess=enlarged(problem.robot, solution.knowledge.guess))
    for _ in range(_MOST_APPROACHES):
        trajectory = batch.trajectory(problem, constants)
        if (offset := rate_offset(trajectory, noise)) is None:
            break
        if held is None:
            held = prior.given_the_rest(entries)
            larger = enlarged(problem.robot, constants[problem.bodies])
            if (larger != constants[problem.bodies]).any():
                constants = np.r_[constants[: problem.bodies.start], larger]
                continue
        linearisation = yield from linearise(batch, trajectory, held.about(constants), True, offset)
        fit = yield from first_fit(linearisation, tuning, knowledge, constants)
        fit = yield from (reweighed(fit) if noise is None else reweighed(fit, most=1))
        batch = fit.stepped
        constants = fit.step.constants
        tuning = replace(tuning, noise=fit.tuning.noise)
        if fit.step.moved < NEAR:
            break
    approached = solution.constants.copy()
    approached[entries] = constants
    return batch, approached


def _plain_steps(solution: Solution, prior: Belief, batch: Batch, estimate: Array) -> Work[tuple[Batch, Array]]:
    """Take Gauss-Newton steps of all constants, while the residuals are only noise.

    Thinned readings cannot tell a disturbance from the error of their own coarse steps, so they tune nothing.
    """
    for _ in range(_MOST_APPROACHES):
        linearisation = yield from linearise(batch, batch.trajectory(solution.problem, estimate), prior.about(estimate))
        fit = yield from first_fit(linearisation, solution.tuning, solution.knowledge, estimate)
        fit = yield from reweighed(fit, most=1)
        if is_inflated(fit) or not fit.step.moved < _UNCHECKED:
            break
        batch = fit.stepped
        estimate = fit.step.constants
        if fit.step.moved < NEAR:
            break
    return batch, estimate
