"""All that weighs a fit: the noise of the readings, the process noise and the tolerances."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from spaceid_ros.estimation.dynamics.problem import Problem
from spaceid_ros.estimation.dynamics.variables import Constant
from spaceid_ros.model.spatial import Array
from spaceid_ros.settings.tolerance import Stated

WHOLE_ROBOT = "whole robot"


class ChannelNoise(NamedTuple):
    """What the residuals have shown of one channel."""

    scale: Array = np.ones(3)  # on each axis's sigma: the declared one, or else the channel's coarse level
    lasting: float = 0.0  # the variance of a long mean, over that of white noise; 0 until it has been measured
    jitter: float = 0.0  # s by which each stamp errs


class Weighted(NamedTuple):
    """For the readings of one channel."""

    sigma: Array  # (n, 3): of one reading, with all that adds to it
    kept: Array  # (n,): it is no outlier
    weights: Array  # (n, 3)
    log_density: float = 0.0  # the part of the readings' log likelihood that their weighted squares leave out


NoiseModel = dict[str, ChannelNoise]
Levels = dict[str, float]  # by process noise; its floor where it is missing
Growth = dict[str, float]  # the factor of each group, and of each member that has one of its own; 1 where it is missing


@dataclass(frozen=True)
class Tuning:
    """All that the data have shown about noise and tolerances. Nothing in it is changed in place."""

    noise: NoiseModel = field(default_factory=dict)
    levels: Levels = field(default_factory=dict)
    growth: Growth = field(default_factory=dict)
    evidence: dict[str, float] = field(default_factory=dict)  # the log likelihood that each level gains, at least
    fixed: Collection[str] = ()  # the groups of tolerances that may not grow


def grown_sigma(problem: Problem, growth: Growth) -> Array:
    """Return the prior sigma of each entry of θ. It has the largest of the factors that cover it."""
    if not growth:
        return problem.prior_sigma
    factors = []
    for each in problem.constants:
        covering = (each.name, group_key(each.group), WHOLE_ROBOT) if is_shared(each) else (each.name,)
        factors.append(max(growth.get(name, 1.0) for name in covering))
    return problem.prior_sigma * np.repeat(factors, [len(each.labels) for each in problem.constants])


def is_shared(constant: Constant) -> bool:
    """Say whether a tolerance grows with its group."""
    is_alone = constant.always_grows or isinstance(constant.sigma, Stated) or not constant.follows_group
    return bool(constant.group) and not is_alone


def group_key(group: str) -> str:
    """Return a group's name in `Growth`."""
    return f"group {group}"
