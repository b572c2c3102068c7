"""The estimate that a solution gives, with what its linearised covariance leaves out added to the sigmas."""

from dataclasses import replace

import numpy as np

from spaceid_ros.estimation.noise.tolerances import dispute
from spaceid_ros.estimation.results import outputs
from spaceid_ros.estimation.results.estimate import Estimate
from spaceid_ros.estimation.results.solution import BUILT_SETTLED, UNMODELLED, Solution
from spaceid_ros.estimation.results.summary import System, doubted, summarise
from spaceid_ros.estimation.solver.fit import Fit
from spaceid_ros.estimation.solver.step import relative_change
from spaceid_ros.estimation.work import Work
from spaceid_ros.model.spatial import Array

UNPREDICTABLE = 3.0  # s of motion in which new data may still disagree with a vague estimate
_WARM_UP = 20.0  # s of motion in which the covariance is inflated while the inertia is vague,
_VAGUE = 0.05  # so that a relative sigma of this size doubles every sigma,
_MOST_INFLATION = 6.0  # but by no more than this
_UNSEEN = 100.0  # times a mass: with a larger sigma it is in no data, and is not on its way anywhere
_CONFLICT = 15.0  # χ² that keeping the bodies possible may cost,
_CONFLICT_EACH = 2.0  # and this much more for each entry of π
_FADING = 0.5  # of the time that an inflation lasts, over which it fades, or the sigmas would drop in one step


def unmodelled_errors(fit: Fit, converged: bool, motion: float) -> Work[Array]:
    """Return the bias to expect from the joints' noise, the fit's distance from its least cost, and its dispute.

    A fit falls short of the least cost if it has not converged, or if the data ask for an impossible body. Of all
    seconds of `motion`, those that the fit did not see are taken to be like the rest.
    """
    linearisation = fit.linearisation
    posterior = fit.posterior
    span = linearisation.span
    errors = np.zeros((linearisation.problem.constant_count, UNMODELLED))
    windows = motion / max(span.durations[span.excited].sum(), 1e-3)
    gradient = linearisation.input_noise.gradient({name: each.weights for name, each in fit.weighted.items()})
    errors[:, 0] = windows * posterior.factor @ (gradient @ posterior.factor)
    shortfall = np.square(posterior.root[:-1] @ fit.step.offsets).sum()
    if not converged:
        undamped = replace(fit, damping=0.0) if fit.damping else fit
        errors[:, 1] = _MOST_INFLATION * (undamped.step.constants - fit.estimate)
    elif shortfall > _CONFLICT + _CONFLICT_EACH * len(fit.knowledge.guess):
        errors[:, 1] = posterior.mode - fit.step.constants
    errors[:, 2] = yield from dispute(posterior, fit.tuning.growth)
    return errors


def _inflation(solution: Solution, relative_sigma: float) -> Array:
    """Return the factor on the sigma of each entry of θ, given the relative sigma of the robot's inertia.

    A linearised sigma flatters while the inertia that it divides by is vague. In the first seconds, a body whose
    mass is vague is also still on its way from the first guess, and one that is too light has too small a sigma.
    """
    problem = solution.problem
    fading = float(np.clip((1 - solution.motion / _WARM_UP) / _FADING, 0.0, 1.0))
    overall = min(1 + fading * (relative_sigma / _VAGUE) ** 2, _MOST_INFLATION) if fading else 1.0
    factors = np.full(problem.constant_count, overall)
    early = float(np.clip(1 + (1 - solution.motion / UNPREDICTABLE) / _FADING, 0.0, 1.0))
    for link in problem.links if solution.motion and early else ():
        body = problem.body(link)
        mass_sigma = np.linalg.norm(solution.posterior.factor[body.start]) / solution.constants[body.start]
        if BUILT_SETTLED < mass_sigma < _UNSEEN:
            factors[body] = max(overall, early * _MOST_INFLATION)
    return factors


def estimate_of(solution: Solution) -> Estimate:
    """Return the values and sigmas of the unknown links, of the whole robot, and of the calibration.

    What the latest linearisation leaves out goes as the way from its point, times the change of the robot's inertia.
    """
    posterior = solution.posterior
    problem = solution.problem
    linear, jacobian = outputs.link_inertials(posterior)
    whole, whole_jacobian = outputs.whole_robot(posterior, solution.positions)
    system = System(whole, whole_jacobian @ outputs.joint_factor(posterior))
    inflation = _inflation(solution, outputs.relative_sigma(system, problem.settings.table.enabled))
    origin = posterior.belief.constants
    moved = relative_change(problem.rest_basis[None], origin[problem.bodies], posterior.estimate[problem.bodies])
    stale = min(moved, 1.0) * (posterior.estimate - origin)
    errors = np.column_stack([inflation[:, None] * posterior.factor, solution.unmodelled, stale])
    factor = outputs.joint_factor(posterior, errors)
    system = System(whole, whole_jacobian @ factor)
    estimate = summarise(problem, linear, jacobian @ factor, system, solution.stamp, posterior.priors)
    verdict = solution.verdict
    estimate = replace(estimate, extras=outputs.extras(posterior), normalised_residual=verdict.normalised_residual)
    return doubted(estimate, verdict.causes, verdict.diagnosis.settings) if verdict.causes else estimate
