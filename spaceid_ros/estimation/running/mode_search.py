"""Finds soft modes: a peak in the residuals' spectrum that a mode explains better than noise does."""

from dataclasses import replace

import numpy as np

from spaceid_ros.estimation.components.mass import soft_modes
from spaceid_ros.estimation.dynamics.component import Mode
from spaceid_ros.estimation.monitor.spectrum import explaining, suspected_modes
from spaceid_ros.estimation.noise.tune import climbed, objective
from spaceid_ros.estimation.results.solution import Solution
from spaceid_ros.estimation.running.window import widened
from spaceid_ros.estimation.solver.fit import Fit, solve
from spaceid_ros.estimation.solver.linearisation import linearise
from spaceid_ros.estimation.work import Work
from spaceid_ros.model.spatial import norm

_SHORTEST = 8.0  # s of data: a mode has 35 unknowns, and explains anything in less


def with_another_mode(solution: Solution, is_first: bool) -> Work[Solution | None]:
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
    # So must any but the first of one job, since each slows the filter.
    replaces_noise = verdict.is_disturbed and not verdict.causes and is_first
    needed = 0.0 if replaces_noise else explaining(fit)
    modes = suspected_modes(fit, rigid, is_thorough=replaces_noise or (verdict.is_disturbed and bool(verdict.causes)))
    bar = objective(fit) + needed
    found = None
    for mode in modes:
        merit, trial = yield from _tried(solution, fit, mode)
        if merit > bar:
            bar, found = merit, trial
    return found


def _tried(solution: Solution, fit: Fit, mode: Mode) -> Work[tuple[float, Solution]]:
    """Return the objective of one tuned linear fit with a mode, and its solution."""
    trial = widened(solution, solution.problem.with_mode(mode))
    prior = trial.prior.about(trial.constants)
    linearisation = yield from linearise(trial.batch, trial.batch.trajectory(trial.problem, prior.constants), prior)
    names = soft_modes.names_of(len(solution.problem.modes))
    best = yield from climbed(
        (yield from solve(linearisation, fit.weighted, fit.tuning, fit.knowledge, trial.constants))
    )
    place = trial.problem.place
    mass = place[names.mass]
    least_mass = abs(best.step.constants[mass]) - norm(best.posterior.factor[mass])
    is_soft = (
        abs(best.step.changes[:, place[names.state]]).max() < soft_modes.MOST_RINGING
        and least_mass.max() < soft_modes.MOST_MASS
    )
    stepped = replace(
        trial, posterior=best.posterior.at(best.step.constants), tuning=best.tuning, pieces=(best.stepped,)
    )
    return (objective(best) if is_soft else -np.inf), stepped
