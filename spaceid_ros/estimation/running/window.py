"""Changes of a solution that need no fit: more data, more variables, and other bodies."""

from collections.abc import Collection
from dataclasses import replace
from functools import reduce
from itertools import pairwise

import numpy as np

from spaceid_ros.estimation.dynamics.floating_base import ATTITUDE, MOMENTUM
from spaceid_ros.estimation.dynamics.initialisation import Start
from spaceid_ros.estimation.dynamics.priors import BodyPrior
from spaceid_ros.estimation.dynamics.problem import Problem
from spaceid_ros.estimation.dynamics.variables import Restart
from spaceid_ros.estimation.monitor.consistency import Verdict
from spaceid_ros.estimation.results.solution import Solution
from spaceid_ros.estimation.solver.linearisation import Batch
from spaceid_ros.model.spatial import Array
from spaceid_ros.signals.channels import CHANNELS
from spaceid_ros.signals.span import Span


def appended(solution: Solution, span: Span, restart: bool = False, ignored: Array | bool = False) -> Solution:
    """Return the solution with one more piece, which its posterior does not hold yet.

    Its knots go with the constants at which the last data were linearised. `ignored` marks the channels to leave
    out, in each interval or in all. The motion starts afresh with `restart`, after a gap, and with the first reading
    that shows the world's axes.
    """
    solution = widened(solution, solution.problem.covering(span))
    problem = solution.problem
    orienting = {name for sensor in problem.sensors for name in sensor.orienting}
    ignored = np.broadcast_to(ignored, (len(span), len(CHANNELS)))
    origin = solution.posterior.belief.constants
    before = solution.posterior.belief.expected_state(problem, origin)
    at_rest = solution.at_rest
    seen = solution.last_seen
    runs: list[Batch] = []
    for first, stop in pairwise([0, *(1 + np.flatnonzero(span.fresh[1:])).tolist(), len(span)]):
        run = span if stop - first == len(span) else span.part(first, stop)
        is_oriented = not orienting.isdisjoint(run.readings)
        afresh = (
            restart or not solution.pieces or bool(run.fresh[0]) or (is_oriented and orienting.isdisjoint(seen or ()))
        )
        earlier = {} if afresh or seen is None else seen
        start = Start(problem, run, origin, before, afresh, earlier)
        if afresh and not is_oriented:  # the world's axes are then ours to choose, and must not wander in the fit
            start.restart(ATTITUDE, 0.0)
        if afresh and at_rest:
            start.restart(MOMENTUM, 0.0)
            start.restart_mean[0, problem.place[MOMENTUM]] = 0.0
        for state in problem.states if run.fresh[0] and seen is not None else ():
            if state.restart is Restart.GAP:
                start.restart(state.name)
        runs.append(Batch(run, start.all_knots, start.restart_sigma, start.restart_mean, ignored[first:stop]))
        before = start.all_knots[-1]
        seen = {**earlier, **{name: int(run.stamps[each.node[-1]]) for name, each in run.readings.items()}}
        at_rest &= not (run.firings or problem.settings.orbit.is_given)
    positions, stamp = span.newest_reading((solution.positions, solution.stamp))
    return replace(
        solution,
        pieces=(*solution.pieces, reduce(Batch.followed_by, runs)),
        last_seen=seen,
        at_rest=at_rest,
        motion=solution.motion + float(span.durations[span.excited].sum()),
        positions=positions,
        stamp=stamp,
        fit=None,
    )


def widened(solution: Solution, problem: Problem) -> Solution:
    """Return the solution of a problem that has more variables. New states start afresh with the window."""
    old = solution.problem
    if problem is old:
        return solution
    entries = old.entries_in(problem)
    embedding = old.states_in(problem)
    constants, first_guess = np.tile(problem.nominal, (2, 1))
    constants[entries] = solution.constants
    first_guess[entries] = solution.first_guess
    unmodelled = np.zeros((problem.constant_count, solution.unmodelled.shape[1]))
    unmodelled[entries] = solution.unmodelled
    pieces = solution.pieces
    if pieces and problem.state_count > old.state_count:
        batch = solution.batch
        sigma = np.full((len(batch), problem.state_count), np.nan)
        sigma[0] = np.concatenate([state.sigmas for state in problem.states])
        sigma[:, embedding.argmax(axis=0)] = batch.restart_sigma
        pieces = (Batch(batch.span, batch.knots @ embedding.T, sigma, batch.restart_mean @ embedding.T, batch.ignored),)
    prior, belief = (
        each.widened(entries, problem.nominal).with_states(embedding)
        for each in (solution.prior, solution.posterior.belief)
    )
    wider = replace(solution, prior=prior, pieces=pieces, first_guess=first_guess, unmodelled=unmodelled, fit=None)
    return wider.concluded(belief, constants, problem)


def changeable(problem: Problem) -> list[str]:
    """Return the unknown links that carry no other unknown link: those that can be captured or released."""
    carriers = {each.name for link in problem.links for each in problem.robot.ancestry(link)[1:]}
    return [link for link in problem.links if link not in carriers]


def relearned(solution: Solution, links: Collection[str]) -> Solution:
    """Return the solution in which these links are other bodies. The window closes; the rest stays known."""
    problem = solution.problem
    mask = np.zeros(problem.constant_count, bool)
    for link in links:
        mask[problem.body(link)] = True
    kept = [each for each in solution.knowledge.priors if problem.links[each.body] not in links]
    belief = solution.posterior.belief.marginalised(mask, problem.nominal, problem.prior_sigma)
    forgetful = replace(
        solution,
        knowledge=solution.knowledge._replace(priors=kept),
        unmodelled=0 * solution.unmodelled,
        earlier_outliers=solution.earlier_outliers + int(solution.verdict.outliers.sum()),
        verdict=Verdict(findings=solution.verdict.findings),
        anchored=False,
        at_rest=False,
        motion=0.0,
    )
    return forgetful.begun_from(belief, np.where(mask, problem.nominal, solution.constants))


def with_priors(solution: Solution, priors: Collection[BodyPrior]) -> Solution:
    """Return the solution that knows this of the bodies too."""
    known = solution.knowledge.priors
    knowledge = solution.knowledge._replace(priors=[*known, *(each for each in priors if each not in known)])
    return replace(solution, knowledge=knowledge).concluded(solution.posterior.belief, solution.constants)
