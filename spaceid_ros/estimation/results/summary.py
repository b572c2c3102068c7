"""From π and its information to the values, sigmas and flags that are reported."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from spaceid_ros.estimation.dynamics.priors import BodyPrior, StatedValue, prior_rows
from spaceid_ros.estimation.dynamics.problem import Problem
from spaceid_ros.estimation.results.estimate import MISFIT, NO_EXCITATION, OK, BodyEstimate, Estimate
from spaceid_ros.estimation.significance import DETERMINED, NUMERICAL
from spaceid_ros.estimation.solver.triangular import triangular
from spaceid_ros.model import inertial
from spaceid_ros.model.momentum import terms_of
from spaceid_ros.model.spatial import Array

_MOMENTS = [4, 7, 9]  # among the values
_BOUNDED = 0.3  # sigma over size: beyond this, a linearised sigma means nothing
_UNBOUNDED = 100.0  # times the robot's size: what a covariance says where there is no bound
_SMALL_BODY = 0.01  # of the robot's mass: a mass with a smaller sigma is bounded, however light the body


class System(NamedTuple):
    """The whole robot's π, and a factor of the covariance of its values."""

    linear: Array
    factor: Array


def covariance_factor(root: Array, linear: Array, priors: Sequence[BodyPrior]) -> Array:
    """Return F with covariance F Fᵀ of π, from the data's triangular `root` and the priors. The guess plays no part."""
    if priors:
        root = triangular(np.vstack([root, prior_rows(linear, priors)[:, :-1]]))
    return np.linalg.inv(root)


def drawn_system(problem: Problem, linear: Array, factor: Array, positions: Array) -> System:
    """Return the whole robot in one pose, with its known links and its joints exactly as the URDF has them."""
    basis = problem.basis(positions[None])[0, :10]
    whole = terms_of(basis, linear)
    return System(whole, inertial.values_jacobian(whole) @ basis[:, :-1] @ factor)


def summarise(
    problem: Problem, linear: Array, factor: Array, whole: System, stamp: int, stated: Sequence[BodyPrior] = ()
) -> Estimate:
    """Return the estimate of the unknown links' π, `linear`, whose covariance has this factor."""
    system_sizes = inertial.sizes(inertial.to_values(whole.linear))
    system = _body(*whole, system_sizes, [])
    has_scale = (system.sigma[_MOMENTS] < _BOUNDED * system.value[_MOMENTS]).any()
    if not has_scale:
        system = _without_scale(system, [])
    bodies = {}
    for index, name in enumerate(problem.links):
        own = slice(10 * index, 10 * index + 10)
        told = [each for each in stated if isinstance(each, StatedValue) and each.body == index]
        fixed = [each for each in told if not each.sigma]
        body = _body(linear[own], inertial.values_jacobian(linear[own]) @ factor[own], system_sizes, fixed)
        bodies[name] = body if has_scale else _without_scale(body, told)
    scale = np.ravel([inertial.linear_sizes(each) for each in linear.reshape(-1, 10)])
    relative_sigmas = np.linalg.svd(factor / scale[:, None], compute_uv=False) if len(linear) else np.zeros(0)
    given = np.linalg.svd(prior_rows(linear, stated)[:, :-1] * scale, compute_uv=False) if stated else np.zeros(0)
    small_sigmas = relative_sigmas[relative_sigmas < DETERMINED]
    learned = len(small_sigmas) > (given > 1 / DETERMINED).sum() or (system.determined[4:].any() and not stated)
    learned = learned and any(body.determined.any() for body in (*bodies.values(), system))
    condition = float(small_sigmas[0] / max(small_sigmas[-1], 1e-300)) if len(small_sigmas) else 0.0
    return Estimate(OK if learned else NO_EXCITATION, stamp, bodies, system, condition)


def _body(linear: Array, factor: Array, system_sizes: Array, fixed: Sequence[StatedValue]) -> BodyEstimate:
    """Return a body's estimate, given its π and a factor of the covariance of its values."""
    values = inertial.to_values(linear)
    exact = values.copy()
    factor = np.hstack([factor, np.diag(NUMERICAL * inertial.sizes(values))])
    for each in fixed:
        exact[each.index] = each.value
        factor[each.index] = 0.0
    if inertial.is_physical(exact):
        values = exact
    elif not inertial.is_physical(values):  # by rounding, or because the URDF's known links are impossible
        values = inertial.made_solid(values, 1e-9)
    sigma = np.linalg.norm(factor, axis=1)
    sizes = inertial.sizes(values)
    bounded = sigma < _BOUNDED * sizes
    bounded[0] |= sigma[0] < _SMALL_BODY * system_sizes[0]
    return BodyEstimate(values, factor @ factor.T, sigma < DETERMINED * sizes, bounded)


def _without_scale(body: BodyEstimate, told: Sequence[StatedValue]) -> BodyEstimate:
    """Return the estimate of a body whose robot has no bounded moment. Only a stated term of its inertia is bounded.

    The data then show ratios alone. A small product of inertia has a small linearised sigma, yet grows with the scale.
    """
    holds = np.arange(10) < 4
    holds[[each.index for each in told]] = True
    return replace(body, determined=body.determined & holds, bounded=body.bounded & holds)


def doubted(estimate: Estimate, causes: Sequence[str], suggested: Mapping[str, Any] | None = None) -> Estimate:
    """Return the estimate of a model that does not fit. How far off it is cannot be told, so nothing is bounded."""
    nothing = np.zeros(10, bool)
    extra = np.diag((_UNBOUNDED * inertial.sizes(estimate.system.value)) ** 2)

    def widened(body: BodyEstimate) -> BodyEstimate:
        return BodyEstimate(body.value, body.covariance + extra, nothing, nothing)

    bodies = {name: widened(body) for name, body in estimate.bodies.items()}
    estimate = replace(estimate, suggested_settings=suggested or {})
    return replace(estimate, status=MISFIT, bodies=bodies, system=widened(estimate.system), causes=tuple(causes))
