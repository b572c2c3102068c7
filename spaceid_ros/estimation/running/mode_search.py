"""Finds soft modes: a peak in the residuals' spectrum that a mode explains better than noise does."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from spaceid_ros.estimation.components.mass import soft_modes
from spaceid_ros.estimation.dynamics.component import Mode
from spaceid_ros.estimation.monitor.spectrum import explaining, suspected_modes
from spaceid_ros.estimation.noise.tune import grown
from spaceid_ros.estimation.results.solution import Solution
from spaceid_ros.estimation.running.window import widened
from spaceid_ros.estimation.significance import CERTAIN
from spaceid_ros.estimation.solver.fit import Fit, solve
from spaceid_ros.estimation.solver.linearisation import linearise
from spaceid_ros.estimation.solver.tuning import Levels
from spaceid_ros.estimation.work import Work
from spaceid_ros.model.spatial import norm

_SHORTEST = 8.0  # s of data: a mode has 35 unknowns, and explains anything in less
_LEFT_OVER = 0.4  # of the disturbances' levels, where a mode explains much of them but not all


def with_another_mode(solution: Solution) -> Work[Solution | None]:
    """Return the solution with one more mode, not yet refined, if its last fit asks for one."""
    fit = solution.fit
    assert fit is not None
    settings = solution.problem.settings
    span = fit.linearisation.span
    is_full = len(solution.problem.modes) >= len(settings.modes.frequencies) + settings.modes.search
    if is_full or not fit.weighted or settings.table.enabled or span.durations.sum() < _SHORTEST:
        return None
    levels = fit.tuning.levels
    rigid = (yield from fit.retuned(replace(fit.tuning, levels={}))) if levels else fit
    verdict = solution.verdict
    # A mode gains a little from any error of the model, and from any rattle. To replace either, it must explain much.
    # So must a further mode, since each doubles the work of the filter.
    replaces_noise = verdict.is_disturbed and not verdict.causes and not solution.problem.modes
    needed = CERTAIN + (0.0 if replaces_noise else explaining(fit))
    modes = suspected_modes(fit, rigid, is_thorough=replaces_noise or (verdict.is_disturbed and bool(verdict.causes)))
    bar = max(fit.log_likelihood, rigid.log_likelihood) + needed
    calmer = [{name: _LEFT_OVER * each for name, each in levels.items()}, {}] if levels else []
    found = None
    for mode in modes:
        likelihood, trial = yield from _tried(solution, fit, calmer, mode)
        if likelihood > bar:
            bar, found = likelihood, trial
    return found


def _tried(solution: Solution, fit: Fit, calmer: Iterable[Levels], mode: Mode) -> Work[tuple[float, Solution]]:
    """Return the log likelihood with a mode, under the fit's levels or the best of the others, and its solution."""
    trial = widened(solution, solution.problem.with_mode(mode))
    prior = trial.prior.about(trial.constants)
    linearisation = yield from linearise(trial.batch, trial.batch.trajectory(trial.problem, prior.constants), prior)
    noisy = yield from solve(linearisation, fit.weighted, fit.tuning, fit.knowledge, trial.constants)
    best = yield from grown(noisy)
    for levels in calmer:
        other = yield from grown((yield from noisy.retuned(replace(best.tuning, levels=levels))))
        best = max(best, other, key=lambda each: each.log_likelihood)
    names = soft_modes.names_of(len(solution.problem.modes))
    place = trial.problem.place
    mass = place[names.mass]
    least_mass = abs(best.step.constants[mass]) - norm(best.posterior.factor[mass])
    is_soft = (
        abs(best.step.changes[:, place[names.state]]).max() < soft_modes.MOST_RINGING
        and least_mass.max() < soft_modes.MOST_MASS
    )
    return (best.log_likelihood if is_soft else -np.inf), replace(trial, tuning=best.tuning)
