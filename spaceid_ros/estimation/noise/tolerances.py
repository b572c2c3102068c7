"""Tolerances that grow where the data ask for it, by marginal likelihood.

All may grow together, as a roughly built robot's do, and so may one group. One member may also grow alone, as a dead
valve's does. None ever falls below what was stated: the data cannot see the scale of all masses, so its tolerance is
the floor of every sigma.
"""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from spaceid_ros.estimation.dynamics.problem import Problem
from spaceid_ros.estimation.significance import LIKELY, NEGLIGIBLE
from spaceid_ros.estimation.solver.posterior import Posterior
from spaceid_ros.estimation.solver.tuning import WHOLE_ROBOT, Growth, group_key, grown_sigma, is_shared
from spaceid_ros.estimation.work import Work, work_of
from spaceid_ros.model.spatial import Array
from spaceid_ros.settings.tolerance import Stated

_FACTORS = np.r_[1.0, 2.0 ** np.arange(0.5, 11, 0.5)]
_MOST_GROUP_FACTOR = 12.0  # a robot with a rougher group has some other error of the model,
_MOST_WHOLE_FACTOR = 6.0  # as has one that is rougher than this as a whole
_WHOLE_EVIDENCE = 0.3  # the log likelihood that it takes for all tolerances to grow; one group must be `LIKELY`,
_MEMBER_EVIDENCE = 5.0  # and one member, of which there are many, takes this,
_TAIL = 2.0  # both plus this times the factor's logarithm: a large fault is rarer than a small one
_STATED_EVIDENCE = 30.0  # and this much more to overrule the user: real data feign a lot
_LIMIT_SIGMAS = 3.0  # a tolerance grows no further than to where its limit is this many sigmas
_SUSPECT_FACTOR = 2.0  # a group that grows by more may be hiding one member
_ALIKE = 1.01  # factors within this ratio are the same step of `_FACTORS`
_MOST_MOVES = 12  # in one search


class _Candidate(NamedTuple):
    """A group or a member that may grow."""

    name: str
    entries: Array
    factors: Array  # the first few of `_FACTORS`
    evidence: Array  # the log likelihood that it must gain at each factor
    is_member: bool


class _Move(NamedTuple):
    gain: float
    name: str
    factor: float


def _candidates(problem: Problem, fixed: Collection[str], stated_evidence: float) -> Iterator[_Candidate]:
    every = np.arange(problem.constant_count)
    groups: dict[str, list[tuple[Array, float]]] = {}
    for each in problem.constants:
        if not each.group or each.group in fixed or not (problem.settings.tolerance.level or each.always_grows):
            continue
        entries = every[problem.place[each.name]]
        most = max(each.limit / _LIMIT_SIGMAS / each.sigmas.max(), 1.0)
        if is_shared(each):
            groups.setdefault(each.group, []).append((entries, most))
        factors = _FACTORS[most >= _FACTORS]
        evidence = _WHOLE_EVIDENCE if each.always_grows else _MEMBER_EVIDENCE + _TAIL * np.log(factors)
        evidence += stated_evidence * isinstance(each.sigma, Stated)
        yield _Candidate(each.name, entries, factors, evidence * (factors > 1), True)
    for group, members in groups.items():
        factors = _FACTORS[min(_MOST_GROUP_FACTOR, *(most for _, most in members)) >= _FACTORS]
        entries = np.concatenate([each for each, _ in members])
        yield _Candidate(group_key(group), entries, factors, (LIKELY + _TAIL * np.log(factors)) * (factors > 1), False)
    if groups and not fixed:
        factors = _FACTORS[_FACTORS <= _MOST_WHOLE_FACTOR]
        entries = np.concatenate([each for members in groups.values() for each, _ in members])
        yield _Candidate(WHOLE_ROBOT, entries, factors, _WHOLE_EVIDENCE * (factors > 1), False)


def _gains(covariance: Array, errors: Array, ratios: Array) -> Array:
    """Return the gain in log likelihood from multiplying some prior sigmas by each ratio. Sets of them may be stacked.

    It is the posterior mean of the new prior over the old. With the posterior mean m and variance c of each principal
    direction, in units of the old prior, and a = 1 − 1 / ratio², that is the sum of
    a m² / (1 − a c) / 2 − log(ratio √(1 − a c)).
    """
    variances, directions = np.linalg.eigh(covariance)
    means = errors[..., None, :] @ directions
    loosening = 1 - ratios[..., None] ** -2.0
    left = 1 - loosening * np.clip(variances, 0.0, 1.0)[..., None, :]
    return (loosening * means**2 / left - np.log(ratios[..., None] ** 2 * left)).sum(axis=-1) / 2


def dispute(posterior: Posterior, growth: Growth) -> Work[Array]:
    """Return an error of θ to allow for, where the data speak against a stated tolerance but cannot overrule it.

    Either may be wrong, so it is half the distance to the estimate that the data would have on their own evidence.
    """
    problem = posterior.problem
    if not any(isinstance(each.sigma, Stated) for each in problem.constants):
        return np.zeros(problem.constant_count)
    overruled, _ = yield from grow(posterior, growth, stated_evidence=0.0)
    return (overruled.mode - posterior.mode) / 2


def grow(
    posterior: Posterior, growth: Growth, fixed: Collection[str] = (), stated_evidence: float = _STATED_EVIDENCE
) -> Work[tuple[Posterior, Growth]]:
    """Return the growth of highest marginal likelihood, and the posterior under it. The groups in `fixed` do not grow.

    A group that has grown hides the one member that made it grow. So the search is repeated with the members first.
    """
    problem = posterior.problem
    candidates = list(_candidates(problem, fixed, stated_evidence))
    found = [(yield from _climb(posterior, growth, candidates))]
    members = [each for each in candidates if each.is_member]
    if max(found[0][1].values(), default=1.0) > _SUSPECT_FACTOR:
        alone = yield from _climb(posterior.with_sigma(problem.prior_sigma), {}, members)
        found.append((yield from _climb(*alone, candidates)))
    merits = [grown.log_evidence - sum(_needed(each, factors) for each in candidates) for grown, factors in found]
    return found[-1] if merits[-1] > merits[0] + NEGLIGIBLE else found[0]


def evidence_needed(problem: Problem, growth: Growth) -> float:
    """Return the log likelihood that this growth must gain."""
    return sum(_needed(each, growth) for each in _candidates(problem, (), _STATED_EVIDENCE)) if growth else 0.0


def _needed(candidate: _Candidate, growth: Growth) -> float:
    if candidate.name not in growth:
        return 0.0
    return float(np.interp(growth[candidate.name], candidate.factors, candidate.evidence))


def _climb(posterior: Posterior, growth: Growth, candidates: list[_Candidate]) -> Work[tuple[Posterior, Growth]]:
    """Make the best single change, until none gains."""
    problem = posterior.problem
    for _ in range(_MOST_MOVES if candidates else 0):
        if not (np.isfinite(posterior.mode).all() and np.isfinite(posterior.factor).all()):
            break
        best = max(_best_moves(posterior, candidates, growth))
        yield work_of(problem.constant_count, problem.constant_count)
        if best.gain < NEGLIGIBLE:
            break
        growth = {name: factor for name, factor in {**growth, best.name: best.factor}.items() if factor > 1}
        posterior = posterior.with_sigma(grown_sigma(problem, growth))
    return posterior, growth


def _best_moves(posterior: Posterior, candidates: list[_Candidate], growth: Growth) -> Iterator[_Move]:
    """Yield each candidate's best factor. Those with equally many entries are worked out together."""
    problem = posterior.problem
    errors = (posterior.mode - problem.nominal) / posterior.sigma
    factor = posterior.factor / posterior.sigma[:, None]
    covariance = factor @ factor.T
    present = posterior.sigma / problem.prior_sigma
    by_size: dict[int, list[tuple[_Candidate, Array, Array]]] = {}
    for candidate in candidates:
        entries, ratios = _following(problem, present, candidate, growth)
        by_size.setdefault(len(entries), []).append((candidate, entries, ratios))
    for alike in by_size.values():
        entries = np.array([each[1] for each in alike])
        ratios = np.array([each[2] for each in alike])
        all_gains = _gains(covariance[entries[:, :, None], entries[:, None]], errors[entries], ratios)
        for (candidate, _, _), own in zip(alike, all_gains, strict=True):
            gains = own[: len(candidate.factors)] - candidate.evidence
            best = gains.argmax()
            yield _Move(gains[best] + _needed(candidate, growth), candidate.name, float(_FACTORS[best]))


def _following(problem: Problem, present: Array, candidate: _Candidate, growth: Growth) -> tuple[Array, Array]:
    """Return the entries that follow a candidate, and the ratio by which each factor would change their sigma.

    An entry has the largest of the factors that cover it, so only the least grown follow.
    """
    own = present[candidate.entries]
    least = floor = own.min()
    entries = candidate.entries[own < _ALIKE * least]
    if candidate.name in growth:
        floor = (grown_sigma(problem, {**growth, candidate.name: 1.0}) / problem.prior_sigma)[entries].min()
    return entries, np.maximum(_FACTORS, floor) / least
