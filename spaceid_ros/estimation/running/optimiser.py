"""Levenberg-Marquardt on the true cost of a window, from an estimate that may be far off.

The true cost of some constants is the χ² of data and priors with the states at their best, which the filter's pass
gives. One step may raise it, since precise data make narrow, curved valleys. If the next does not make that good, both
are taken back and the damping rises.
"""

from dataclasses import replace

import numpy as np

from spaceid_ros.estimation.noise.tune import concluded, first_fit, reweighed, tune
from spaceid_ros.estimation.results.solution import Solution
from spaceid_ros.estimation.running.approach import NEAR, approach
from spaceid_ros.estimation.significance import VAGUE
from spaceid_ros.estimation.solver.belief import Belief
from spaceid_ros.estimation.solver.fit import Fit, solve
from spaceid_ros.estimation.solver.linearisation import Batch, Linearisation, linearise
from spaceid_ros.estimation.solver.step import relative_change
from spaceid_ros.estimation.work import Work
from spaceid_ros.model import inertial
from spaceid_ros.model.spatial import Array

STALE = 0.02  # the change of the robot's inertia up to which a linearisation point is kept,
_IDEAL_STALE = 0.003  # and the same for a prior where no tolerance dwarfs what it leaves out
_WEAKEST = 0.1  # the relative sigma below which two linearisation points must not pass for information
_SMALL_ERROR = 0.07  # sigmas that a last step may leave out, which is its length times the change of the inertia,
_SMALL_CHANGE = 0.01  # provided that this change is under this part,
_LONGEST_SMALL_STEP = 4000.0  # and that its χ² is under this, since a rotation bends it too
_SLACK = 10.0  # χ² by which a step may raise the cost: the barrier against impossible bodies is not counted in it
_FIRST_DAMPING = 10.0  # times the information of the priors
_DAMPING_FACTOR = 30.0  # by which it rises after a failed step, and falls after a good one
_STEPS_BEFORE_TUNING = 2  # at most, since a fit that lacks a disturbance may never come near its end


def optimise(solution: Solution, most_steps: int, tunes: bool, may_be_far: bool = False) -> Work[tuple[Fit, bool]]:
    """Return the last linear fit of the window, whose step leads to the estimate, and whether that step is small.

    Unless it `tunes`, all noise and the tolerances stand. An estimate that `may_be_far` off is first brought near by
    cheaper steps.
    """
    batch = solution.batch
    estimate = solution.constants
    if may_be_far and solution.problem.links and not _keeps_anchor(solution, estimate):
        batch, estimate = yield from approach(solution, _prior(solution, estimate))
    linearisation = yield from _linearised(solution, batch, estimate)
    fit = best = yield from first_fit(linearisation, solution.tuning, solution.knowledge, estimate)
    is_new = True
    for count in range(most_steps):
        if is_new:
            # Far from its end, a fit's own error would pass for a disturbance, or for an error of the calibration.
            if tunes and count < _STEPS_BEFORE_TUNING and not (fit.step.moved < NEAR or _is_small(fit)):
                fit = best = yield from reweighed(fit, most=1)
                if _is_small(fit):
                    fit = best = yield from tune(fit)
            else:
                fit = best = yield from (tune(fit) if tunes else reweighed(fit, learns=False))
        if count + 1 == most_steps or (is_new and _is_small(fit)):
            break
        trial = yield from _after_step(solution, fit)
        is_new = trial is not None and _cost(trial) <= _cost(best) + _SLACK
        if trial is not None and (is_new or fit is best):
            eased = fit.damping / _DAMPING_FACTOR if fit.damping > _FIRST_DAMPING else 0.0
            fit = replace(trial, damping=eased if is_new else fit.damping)
        else:
            fit = best = replace(best, damping=max(best.damping * _DAMPING_FACTOR, _FIRST_DAMPING))
    converged = _is_small(best)
    if not (is_new or converged):  # its step has failed, so it stays where it is
        best = replace(best, damping=VAGUE**2)
    return (yield from concluded(best)) if tunes else best, converged


def _cost(fit: Fit) -> float:
    """Return the true cost. Some process noise scales with the estimate, so its determinant counts too."""
    return fit.posterior.cost + 2 * fit.forward.log_determinant


def _after_step(solution: Solution, fit: Fit) -> Work[Fit | None]:
    """Return the fit under the same weights where a fit's step leads, or None if that is no finite motion."""
    try:
        estimate = fit.step.constants
        linearisation = yield from _linearised(solution, next_batch(solution, fit), estimate)
        return (yield from solve(linearisation, fit.weighted, fit.tuning, fit.knowledge, estimate))
    except np.linalg.LinAlgError:
        return None


def _linearised(solution: Solution, batch: Batch, estimate: Array) -> Work[Linearisation]:
    prior = _prior(solution, estimate)
    return linearise(batch, batch.trajectory(solution.problem, prior.constants), prior)


def next_batch(solution: Solution, fit: Fit) -> Batch:
    """Return a fit's batch, with the knots that go with the constants at which it will be linearised next.

    Knots that go with other constants would pass for information on what only the tolerances fix, such as the scale.
    """
    return fit.batch_at(solution.prior.constants) if _keeps_anchor(solution, fit.step.constants) else fit.stepped


def _keeps_anchor(solution: Solution, estimate: Array) -> bool:
    """Say whether the prior holds data, and its linearisation point is near enough to serve for new data too.

    Data that were linearised at different points would seem to show what neither does.
    """
    is_built = solution.problem.settings.tolerance.level
    is_near = solution.anchored and _moved(solution, estimate) < (STALE if is_built else _IDEAL_STALE)
    return is_near and not _has_outgrown(solution, estimate)


def _has_outgrown(solution: Solution, estimate: Array) -> bool:
    """Say whether a constant that starts at zero has left the prior's point by more than its size there, and its sigma.

    The propellant's use is one. It scales its own scatter, which would stay far too small at the old point.
    """
    for constant in solution.problem.constants:
        if constant.always_grows:
            old, new = (each[solution.problem.place[constant.name]] for each in (solution.prior.constants, estimate))
            if np.linalg.norm(new - old) > max(np.linalg.norm(old), np.linalg.norm(constant.sigmas)):
                return True
    return False


def _moved(solution: Solution, estimate: Array) -> float:
    bodies = solution.problem.bodies
    return relative_change(solution.knowledge.basis, solution.prior.constants[bodies], estimate[bodies])


def _prior(solution: Solution, estimate: Array) -> Belief:
    """Return the prior about the constants at which to linearise. Away from its own, it is loosened by its error."""
    prior = solution.prior
    if _keeps_anchor(solution, estimate):
        return prior
    if solution.anchored:
        bodies = solution.problem.bodies
        moved = _moved(solution, estimate)
        sizes = [inertial.linear_sizes(each) for each in estimate[bodies].reshape(-1, 10)]
        prior = prior.diffused(bodies, moved * max(moved, _WEAKEST) * np.ravel(sizes))
    return prior.about(estimate)


def _is_small(fit: Fit) -> bool:
    """Say whether a fit's step moves θ by under a sigma, or so straight that its error is lost in the noise."""
    step = fit.step
    sigmas = np.linalg.norm(fit.posterior.root[:-1] @ (step.offsets - fit.posterior.belief.offsets(fit.estimate)))
    is_straight = step.moved < _SMALL_CHANGE and np.sqrt(step.size) * step.moved < _SMALL_ERROR
    return bool(sigmas < 1 or is_straight) and step.size < _LONGEST_SMALL_STEP
