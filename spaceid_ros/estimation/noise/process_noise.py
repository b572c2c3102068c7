"""The levels of the process noises, each at its highest marginal likelihood, and at its floor without evidence."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from spaceid_ros.estimation.dynamics.variables import ProcessNoise
from spaceid_ros.estimation.solver.linearisation import Linearisation
from spaceid_ros.estimation.solver.smoother import Chain

Levels = dict[str, float]  # by process noise; its floor where it is missing
_EVIDENCE = 3.0  # the gain in log likelihood that it takes to leave the floor
_SHOWS = 1.0  # a level shows once it gains or loses this much
_PROMISING = 0.5  # a level that would just show must gain this much, or no higher one is tried
_WORTHWHILE = 0.25  # the log likelihood that a further step of a level must gain
_DECISIVE = 10.0  # a level that loses this much was probed too high
_STEP = 2.0  # the first factor by which a level climbs,
_LONGEST_STEP = 4.0  # and the largest
_PROBE_STEP = 5.0  # the factor between two probes under other noise,
_MOST_PROBES = 6  # and their number
_FEWEST_INTERVALS = 4  # in fewer, no level can be told from the first state
_ABOVE_FLOOR = 2.0  # times its floor: the lowest level that is tried


class Tuned(NamedTuple):
    """By process noise."""

    levels: Levels
    evidence: dict[str, float]  # the log likelihood that it gains over its floor
    probes: dict[str, float]  # for one at its floor: the level at which it began to show, over the faintest


def tune(linearisation: Linearisation, chain: Chain, start: Tuned, log_likelihood: Callable[[Levels], float]) -> Tuned:
    """Climb each level in turn."""
    tried: dict[frozenset[tuple[str, float]], float] = {}

    def remembered(trial: Levels) -> float:
        key = frozenset(trial.items())
        if key not in tried:
            tried[key] = log_likelihood(trial)
        return tried[key]

    levels = start.levels
    evidence = {}
    probes = dict(start.probes)
    faintest_levels = _faintest_levels(linearisation, chain)
    noises = [noise for noise in linearisation.problem.process_noises if noise.name in faintest_levels]
    # Good data show none of the noises, and one pass with all of them at once is enough to tell.
    unproven = {noise.name: min(faintest_levels[noise.name], noise.highest) for noise in noises if not noise.floor}
    if unproven and not levels and -_SHOWS < remembered(unproven) - remembered({}) < _PROMISING:
        noises = [noise for noise in noises if noise.name not in unproven]
    for noise in noises:
        others = {name: level for name, level in levels.items() if name != noise.name}
        gain = partial(_gain, remembered, others, noise.name)
        level = levels.get(noise.name)
        if level is None:
            faintest = faintest_levels[noise.name]
            level = _probe(noise, gain, faintest * probes.get(noise.name, 1.0) if others else faintest, bool(others))
            probes[noise.name] = max(level / faintest / (_PROBE_STEP if gain(level) < -_DECISIVE else 1.0), 1.0)
            if not gain(level) > _PROMISING:
                continue
        level = _climb(noise, gain, level)
        levels = {**others, noise.name: float(level)} if gain(level) > _EVIDENCE else others
        evidence[noise.name] = float(gain(level))
    return Tuned(levels, evidence, probes)


def _faintest_levels(linearisation: Linearisation, chain: Chain) -> Levels:
    """Return the level at which each noise would just show in these data, for those that may rise and can show."""
    found = {}
    for noise in linearisation.problem.process_noises if len(linearisation.span) >= _FEWEST_INTERVALS else ():
        visibility = chain.visibility(linearisation.unit_sigmas[noise.name]) if noise.highest > noise.floor else 0.0
        if visibility > 0:
            found[noise.name] = max(1 / np.sqrt(visibility), _ABOVE_FLOOR * noise.floor)
    return found


def _gain(log_likelihood: Callable[[Levels], float], others: Levels, name: str, level: float) -> float:
    return log_likelihood({**others, name: level}) - log_likelihood(others)


def _probe(noise: ProcessNoise, gain: Callable[[float], float], level: float, is_masked: bool) -> float:
    """Return a level that just shows, for better or for worse. Under other noise, that is higher than the faintest."""
    level = min(level, noise.highest)
    for _ in range(_MOST_PROBES * is_masked):
        if abs(gain(level)) > _SHOWS or level * _PROBE_STEP > noise.highest:
            break
        level *= _PROBE_STEP
    return level


def _climb(noise: ProcessNoise, gain: Callable[[float], float], level: float) -> float:
    """Go up or down by ever longer steps while that gains, until a single step gains nothing."""
    for direction in (1, -1):
        factor = _STEP**direction
        while noise.floor < level * factor <= noise.highest and gain(level * factor) > gain(level) + _WORTHWHILE:
            level *= factor
            factor = factor**2 if abs(np.log(factor)) < np.log(_LONGEST_STEP) else factor
        if factor != _STEP**direction:
            return _climb(noise, gain, level)
    return level
