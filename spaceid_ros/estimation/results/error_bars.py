"""The estimate that a window gives, with what its linearised covariance leaves out added to the sigmas."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spaceid_ros.estimation.results import outputs
from spaceid_ros.estimation.results.estimate import Estimate
from spaceid_ros.estimation.results.summary import System, summarise
from spaceid_ros.estimation.running.sliding import BUILT_SETTLED
from spaceid_ros.estimation.running.window import Window
from spaceid_ros.model.spatial import Array

UNMODELLED = 3  # the columns of `Snapshot.unmodelled`
UNPREDICTABLE = 3.0  # s of motion in which new data may still disagree with a vague estimate
_WARM_UP = 20.0  # s of motion in which the covariance is inflated while the inertia is vague,
VAGUE = 0.05  # so that a relative sigma of this size doubles every sigma,
_MOST_INFLATION = 6.0  # but by no more than this
_UNSEEN = 100.0  # times a mass: with a larger sigma it is in no data, and is not on its way anywhere
_CONFLICT = 15.0  # χ² that keeping the bodies possible may cost,
_CONFLICT_EACH = 2.0  # and this much more for each entry of π
_FADING = 0.5  # of the time that an inflation lasts, over which it fades, or the sigmas would drop in one step


class Snapshot(NamedTuple):
    """All that an estimate is made from."""

    window: Window
    positions: Array  # of the joints, at the newest reading
    stamp: int
    unmodelled: Array  # columns of errors in θ that the covariance leaves out


def unmodelled_errors(window: Window) -> Array:
    """Return the bias to expect from the joints' noise, the fit's distance from its least cost, and its dispute.

    A fit falls short of the least cost if it has not converged, or if the data ask for an impossible body. Motion
    that the last fit did not see is taken to be like the rest.
    """
    problem = window.problem
    errors = np.zeros((problem.constant_count, UNMODELLED))
    if (fit := window.fit) is None:
        return errors
    span = fit.linearisation.span
    factor = window.posterior.factor
    entries = fit.linearisation.problem.entries_in(problem)
    windows = window.motion / max(span.durations[span.excited].sum(), 1e-3)
    errors[:, 0] = windows * factor @ (fit.input_gradient @ factor[entries])
    errors[entries, 2] = fit.dispute
    if not window.converged:
        step = fit.damped(0.0).step.constants - fit.estimate
        errors[entries, 1] = _MOST_INFLATION * step
    elif fit.shortfall > _CONFLICT + _CONFLICT_EACH * len(window.linear):
        errors[entries, 1] = fit.posterior.mode - fit.step.constants
    return errors


def _inflation(window: Window, relative_sigma: float) -> Array:
    """Return the factor on the sigma of each entry of θ, given the relative sigma of the robot's inertia.

    A linearised sigma flatters while the inertia that it divides by is vague. In the first seconds, a body whose
    mass is vague is also still on its way from the first guess, and one that is too light has too small a sigma.
    """
    problem = window.problem
    fading = float(np.clip((1 - window.motion / _WARM_UP) / _FADING, 0.0, 1.0))
    overall = min(1 + fading * (relative_sigma / VAGUE) ** 2, _MOST_INFLATION) if fading else 1.0
    factors = np.full(problem.constant_count, overall)
    early = float(np.clip(1 + (1 - window.motion / UNPREDICTABLE) / _FADING, 0.0, 1.0))
    for link in problem.links if window.motion and early else ():
        body = problem.body(link)
        mass_sigma = np.linalg.norm(window.posterior.factor[body.start]) / window.constants[body.start]
        if BUILT_SETTLED < mass_sigma < _UNSEEN:
            factors[body] = max(overall, early * _MOST_INFLATION)
    return factors


def estimate_of(snapshot: Snapshot) -> Estimate:
    """Return the values and sigmas of the unknown links, of the whole robot, and of the calibration."""
    window, positions, stamp, unmodelled = snapshot
    posterior = window.posterior
    problem = window.problem
    linear, jacobian = outputs.link_inertials(posterior)
    whole, whole_jacobian = outputs.whole_robot(posterior, positions)
    system = System(whole, whole_jacobian @ outputs.joint_factor(posterior))
    inflation = _inflation(window, outputs.relative_sigma(system, problem.settings.table.enabled))
    factor = outputs.joint_factor(posterior, np.hstack([inflation[:, None] * posterior.factor, unmodelled]))
    system = System(whole, whole_jacobian @ factor)
    estimate = summarise(problem, linear, jacobian @ factor, system, stamp, posterior.priors)
    return replace(estimate, extras=outputs.extras(posterior))
