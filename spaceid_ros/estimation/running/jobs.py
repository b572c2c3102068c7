"""The jobs that fit a whole window, and the one comparison of their results.

Each takes a solution and returns another. None reads or changes anything else, so any can be paused or dropped.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from spaceid_ros.estimation.dynamics.floating_base import MOMENTUM
from spaceid_ros.estimation.monitor.consistency import judge
from spaceid_ros.estimation.noise.tune import objective
from spaceid_ros.estimation.quick_look.diagnosis import diagnose
from spaceid_ros.estimation.results.error_bars import UNPREDICTABLE, unmodelled_errors
from spaceid_ros.estimation.results.solution import Solution
from spaceid_ros.estimation.running.mode_search import with_another_mode
from spaceid_ros.estimation.running.optimiser import next_batch, optimise
from spaceid_ros.estimation.running.window import appended
from spaceid_ros.estimation.solver.tuning import Tuning
from spaceid_ros.estimation.work import Work, work_of

ONLINE_STEPS = 6  # of the optimiser: more would put a verdict off, and the next job goes on from there


def refine(solution: Solution, most_steps: int, tunes: bool = True) -> Work[Solution]:
    """Fit the window from the present estimate, and judge the fit."""
    problem = solution.problem
    batch = solution.batch
    solution = replace(
        solution, pieces=(batch,), knowledge=solution.knowledge._replace(basis=problem.basis_along(batch.span))
    )
    fit, converged = yield from optimise(
        solution, most_steps, tunes, may_be_far=solution.fitted_motion <= UNPREDICTABLE
    )
    unmodelled = yield from unmodelled_errors(fit, converged, solution.motion)
    verdict = judge(fit).with_diagnosis(solution.verdict.diagnosis)
    yield work_of(len(batch.span.stamps) / 4, problem.constant_count)
    is_torqued = any(each.unit == "rad/s²" for each in problem.process_noises if each.name in fit.tuning.levels)
    return replace(
        solution,
        posterior=fit.posterior.at(fit.step.constants),
        tuning=fit.tuning,
        pieces=(next_batch(solution, fit),),
        at_rest=solution.at_rest and not is_torqued,
        unmodelled=unmodelled,
        verdict=verdict,
        fitted=len(batch),
        fitted_motion=solution.motion,
        converged=converged,
        fit=fit,
    )


def restarted(solution: Solution) -> Solution:
    """Return the same data and prior, initialised anew from the first guess and not yet tuned."""
    batch = solution.batch
    momentum = solution.problem.place[MOMENTUM].start
    untuned = replace(solution, tuning=Tuning(fixed=solution.tuning.fixed), last_seen=None)
    empty = replace(
        untuned.begun_from(solution.prior, solution.first_guess), at_rest=batch.restart_sigma[0, momentum] == 0
    )
    again = appended(
        empty, replace(batch.span, fresh=batch.span.fresh | batch.restarted[:, momentum]), ignored=batch.ignored
    )
    return replace(again, motion=solution.motion, at_rest=solution.at_rest)


def merit(solution: Solution) -> tuple[float, ...]:
    """Return what ranks two fits of the same data: first the verdict, then the evidence.

    A robot that fits beats one that explains the data by an impossible calibration, and that beats one that does not
    explain them. A sound model needs no calibration far beyond its tolerance that another does without.
    """
    fit = solution.fit
    assert fit is not None
    verdict = solution.verdict
    shortfall = 0.0 if solution.converged else fit.posterior.cost - fit.posterior.root[-1, -1] ** 2
    return not verdict.causes, verdict.is_explained, -len(verdict.findings), objective(fit) - shortfall / 2


def improve(
    solution: Solution, most_steps: int, adopt: Callable[[Solution], Work[None]], looks: bool = True
) -> Work[None]:
    """Refine a solution, and then try its rivals. The best so far is passed to `adopt` at once.

    The first seconds may have led a fit where later data cannot reach, so one that ends badly has a restart as its
    rival. So has a fit with one more soft mode, for as long as that wins. Neither can mend a fault that the readings
    show by themselves, for which it `looks` in a misfit.
    """
    if looks:
        solution = yield from _looked_at(solution, adopt)
    best = yield from refine(solution, most_steps)
    yield from adopt(best)
    if looks:
        best = yield from _looked_at(best, adopt)
    if best.verdict.is_diagnosed:
        return
    rival = yield from with_another_mode(best, is_first=True)
    while rival is not None and (winner := (yield from _if_better(rival, best, most_steps))):
        best = winner
        yield from adopt(best)
        rival = yield from with_another_mode(best, is_first=False)
    is_doubtful = bool(best.verdict.causes) or not best.converged
    may_differ = not (solution.anchored or np.array_equal(solution.constants, solution.first_guess))
    if is_doubtful and may_differ and (winner := (yield from _if_better(restarted(best), best, most_steps))):
        yield from adopt(winner)


def _looked_at(solution: Solution, adopt: Callable[[Solution], Work[None]]) -> Work[Solution]:
    """Add the quick look to a misfit. The misfit does not wait for the look, nor the look for the next fit."""
    verdict = solution.verdict
    if verdict.causes:
        diagnosis = yield from diagnose(solution.problem, solution.batch.span, verdict.diagnosis)
        solution = replace(solution, verdict=verdict.with_diagnosis(diagnosis))
        if solution.verdict.causes != verdict.causes:
            yield from adopt(solution)
    return solution


def _if_better(rival: Solution, best: Solution, most_steps: int) -> Work[Solution | None]:
    with suppress(np.linalg.LinAlgError):
        rival = yield from refine(rival, most_steps)
        if merit(rival) > merit(best):
            return rival
    return None
