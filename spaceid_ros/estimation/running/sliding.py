"""How long the window is: when its oldest intervals are marginalised, and when they are dropped."""

from dataclasses import replace

import numpy as np

from spaceid_ros.estimation.dynamics.floating_base import ATTITUDE, MOMENTUM, VELOCITY
from spaceid_ros.estimation.results.solution import Solution
from spaceid_ros.estimation.running.optimiser import optimise
from spaceid_ros.estimation.solver.belief import Belief
from spaceid_ros.estimation.solver.fit import Fit
from spaceid_ros.estimation.work import Work

SHORTEST = 50  # intervals that the window keeps once the estimate has settled: fewer show no faint disturbance,
LONGEST = 200  # and until then: one part of a fit of more would hold the tracker up
_MEMORY = 600  # intervals of motion in which the weight of older data falls e times
_DRIFT = 3e-7  # rad/s and m/s per √s by which the motion wanders: too little to show within a minute


def slid(solution: Solution) -> Work[Solution]:
    """Return the solution with its window shortened for the next fit.

    The window is short once the estimate has settled, and until then keeps all the motion that it may. On a table,
    a soft robot or under a clear disturbance it stays long: it takes many firings to tune one, and many cycles to
    find a mode. Under a misfit nothing is worth keeping, so older data go with the prior, and it can end.
    """
    spare = solution.intervals - SHORTEST
    if spare <= 0:
        return solution
    if solution.verdict.causes:
        return _discarded(solution, spare - SHORTEST, with_prior=True) if spare > SHORTEST else solution
    problem = solution.problem
    stays_long = problem.settings.table.enabled or problem.modes or solution.verdict.is_disturbed
    if not stays_long and solution.is_settled:
        return (yield from _marginalised(solution, spare))
    if idle := min(spare, int(np.argmax(np.r_[solution.batch.span.excited, True]))):
        solution = _discarded(solution, idle)  # a tumble alone, linearised about a poor estimate, would mislead later
    return (yield from _marginalised(solution, solution.intervals - LONGEST))


def _without(solution: Solution, count: int) -> Solution:
    gone, kept = np.split(solution.verdict.outliers, [count])
    return replace(
        solution,
        pieces=(solution.batch.part(count),),
        earlier_outliers=solution.earlier_outliers + int(gone.sum()),
        verdict=replace(solution.verdict, outliers=kept),
        fit=None,
    )


def _marginalised(solution: Solution, count: int) -> Work[Solution]:
    """Move the oldest intervals into the prior."""
    for first in range(0, count, LONGEST):
        taken = min(count - first, LONGEST)
        fit, _ = yield from optimise(replace(solution, pieces=(solution.batch.part(0, taken),)), 1, tunes=False)
        prior = _faded(fit) if solution.problem.settings.tolerance.level else fit.posterior.belief
        solution = replace(_without(solution, taken), prior=prior, anchored=True)
    return solution


def _faded(fit: Fit) -> Belief:
    """Return what a built robot's fit leaves known, after its intervals have aged.

    Backlash and the linearisation leave errors that are small, but the same in every cycle. An endless sum of data
    would come to trust them over any tolerance, the more so if the momentum were taken as exact for hours.
    """
    problem = fit.linearisation.problem
    span = fit.linearisation.span
    body = fit.linearisation.trajectory.body
    step = _DRIFT * np.sqrt(span.durations.sum())
    drift = np.zeros(problem.state_count)
    drift[problem.place[MOMENTUM]] = step * body.mean_moment[0] * body.free(is_angular=True)
    drift[problem.place[VELOCITY]] = step * body.free(is_angular=False)
    return fit.posterior.belief.faded(np.exp(-span.excited.sum() / _MEMORY), drift)


def _discarded(solution: Solution, count: int, with_prior: bool = False) -> Solution:
    """Drop the oldest intervals and what they say; `with_prior`, also all that came before them."""
    problem = solution.problem
    place = problem.place
    solution = _without(solution, count)
    if with_prior:
        solution = replace(solution, prior=Belief.blank(problem), anchored=False, at_rest=False, fitted_motion=0.0)
    batch = solution.batch
    sigma = batch.restart_sigma.copy()
    mean = batch.restart_mean.copy()
    sigma[0] = np.concatenate([state.sigmas for state in problem.states])
    mean[0] = batch.knots[0]
    if not any(name in batch.span.readings for sensor in problem.sensors for name in sensor.orienting):
        sigma[0, place[ATTITUDE]] = 0.0
    if solution.at_rest:
        sigma[0, place[MOMENTUM]] = 0.0
        mean[0, place[MOMENTUM]] = 0.0
    return replace(solution, pieces=(replace(batch, restart_sigma=sigma, restart_mean=mean),))
