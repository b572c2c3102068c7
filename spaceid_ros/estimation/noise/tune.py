"""The tuning of a fit. The sensors' noise, the process noise and the tolerances compete for one residual.

They share one objective: the marginal likelihood, less the evidence that it takes for a process noise to leave its
floor, for a tolerance to grow, and for a soft mode to be there.
"""

from dataclasses import replace

import numpy as np

from spaceid_ros.estimation.noise import process_noise, sensor_noise, tolerances
from spaceid_ros.estimation.significance import CERTAIN, LIKELY, NEGLIGIBLE
from spaceid_ros.estimation.solver.fit import Fit, Knowledge, solve
from spaceid_ros.estimation.solver.linearisation import Linearisation
from spaceid_ros.estimation.solver.tuning import Levels, Tuning
from spaceid_ros.estimation.work import Work, work_of
from spaceid_ros.model.spatial import Array

_ROUNDS = 3  # of an iteration at one linearisation point; the next point goes on from there
_MOST_MOVES = 10  # of the levels and the tolerances under one set of weights
_SHORTER = (1.0, 0.2)  # the parts of a step of the levels that are tried in turn


def objective(fit: Fit) -> float:
    """Return what the tuning maximises. It also ranks any two fits of the same data."""
    return _growth_objective(fit) - LIKELY * len(fit.tuning.levels) - CERTAIN * len(fit.linearisation.problem.modes)


def _growth_objective(fit: Fit) -> float:
    return fit.log_likelihood - tolerances.evidence_needed(fit.linearisation.problem, fit.tuning.growth)


def first_fit(linearisation: Linearisation, tuning: Tuning, knowledge: Knowledge, estimate: Array) -> Work[Fit]:
    """Return the fit under the weights that the residuals call for before any step."""
    weighted = sensor_noise.weigh(linearisation, linearisation.errors(estimate), tuning.noise, fitted=False)
    return solve(linearisation, weighted, tuning, knowledge, estimate)


def tune(fit: Fit) -> Work[Fit]:
    """Return the fit at the highest likelihood near it. The last fit of an optimisation must then be `concluded`.

    The sensors' noise is held near the brief part of their residuals. So what lasts is offered to the process noise
    and the tolerances.
    """
    for _ in range(_ROUNDS):
        start = yield from reweighed(fit, is_brief=True)
        fit = yield from climbed(start)
        if _growth_objective(fit) < _growth_objective(start) + CERTAIN:
            break
    return fit


def climbed(fit: Fit) -> Work[Fit]:
    """Move the levels and the tolerances in turn, until neither gains. The weights stand.

    A level pays for leaving its floor only at the end, when it has had its chance to show what it gains.
    """
    start = fit
    for _ in range(_MOST_MOVES):
        best = yield from _grown((yield from _stepped(fit)))
        if not _growth_objective(best) > _growth_objective(fit):
            break
        fit = best
    return max(start, fit, key=objective)


def concluded(fit: Fit) -> Work[Fit]:
    """Return a tuned fit without its faint levels, and with the evidence of the others.

    What still lasts in the residuals then counts as the sensors' noise after all.
    """
    evidence = {}
    if fit.tuning.levels:
        score = yield from process_noise.score(fit)
        for least, name in sorted(zip(score.evidence().tolist(), (each.name for each in score.noises), strict=True)):
            if name in fit.tuning.levels and least <= CERTAIN:
                without = yield from _at(fit, {key: each for key, each in fit.tuning.levels.items() if key != name})
                least = fit.log_likelihood - without.log_likelihood
                fit = max(fit, without, key=objective)
            if name in fit.tuning.levels:
                evidence[name] = least
    if evidence != fit.tuning.evidence:
        fit = replace(fit, tuning=replace(fit.tuning, evidence=evidence))
    return (yield from reweighed(fit, most=1))


def reweighed(fit: Fit, learns: bool = True, is_brief: bool = False, most: int = _ROUNDS) -> Work[Fit]:
    """Return the fit under the weights that its own residuals call for, or itself if those are much the same.

    Unless it `learns`, the sensors' noise stands. For `is_brief`, see `sensor_noise.without_inflation`.
    """
    linearisation = fit.linearisation
    for _ in range(most):
        errors = fit.least_errors
        noise = fit.tuning.noise
        weighted = sensor_noise.weigh(linearisation, errors, noise, fitted=True)
        if learns:
            noise = sensor_noise.learn(linearisation, errors, weighted, noise)
            if is_brief:
                noise = sensor_noise.without_inflation(linearisation, errors, weighted, noise)
            weighted = sensor_noise.weigh(linearisation, errors, noise, fitted=True)
        yield 3 * work_of(len(linearisation.span), linearisation.problem.constant_count)
        if not sensor_noise.differ(weighted, fit.weighted):
            break
        tuning = replace(fit.tuning, noise=noise)
        fit = replace(
            (yield from solve(linearisation, weighted, tuning, fit.knowledge, fit.estimate)), damping=fit.damping
        )
    return fit


def _grown(fit: Fit) -> Work[Fit]:
    """Return the fit with the tolerances that its data ask for, or itself if it has them."""
    posterior, growth = yield from tolerances.grow(fit.posterior, fit.tuning.growth, fit.tuning.fixed)
    if growth == fit.tuning.growth:
        return fit
    return replace(fit, tuning=replace(fit.tuning, growth=growth), posterior=posterior)


def _stepped(fit: Fit) -> Work[Fit]:
    """Return the fit after a step of the levels, or itself if none gains.

    A noise leaves its floor at a third of the evidence that it needs, as its first gain is estimated low.
    """
    score = yield from process_noise.score(fit)
    is_raised = np.array([each.name in fit.tuning.levels for each in score.noises], bool)
    is_wanted = score.gains() > np.where(is_raised, NEGLIGIBLE, LIKELY / 3)
    if is_wanted.any():
        change = score.step(is_raised | is_wanted)
        for part in _SHORTER:
            trial = yield from _at(fit, score.levels(part * change))
            if trial.log_likelihood > fit.log_likelihood + NEGLIGIBLE:
                return trial
    return fit


def _at(fit: Fit, levels: Levels) -> Work[Fit]:
    return fit.retuned(replace(fit.tuning, levels=levels))
