"""One damped Gauss-Newton step of the constants, in which every body stays physically possible."""

from typing import NamedTuple

import numpy as np

from spaceid_ros.estimation.dynamics.bodies import NEGLIGIBLE_MASS
from spaceid_ros.estimation.dynamics.priors import prior_rows
from spaceid_ros.estimation.solver.physical import physical_fit
from spaceid_ros.estimation.solver.posterior import Posterior
from spaceid_ros.estimation.solver.reduced import Reduced
from spaceid_ros.estimation.solver.triangular import back_substituted, triangular, updated
from spaceid_ros.model import inertial
from spaceid_ros.model.momentum import terms_of
from spaceid_ros.model.spatial import Array

_TRUSTED = 0.2  # a change of the robot's inertia, over its size, that the least damping costs one sigma
_LONGEST = 20.0  # and the largest change in one step
_SHORTEST_FRACTION = 1e-9  # of a step, which ends the halving
_MOST_REDUCED = 2  # more unknown links share directions that no data see, and those are straight only in π


class ConstantStep(NamedTuple):
    """The two agree to first order."""

    linear: Array  # the θ that the step reaches along a straight line, which is what the linearised data see
    constants: Array  # the θ that it reaches along the curve of the reduced coordinates
    fraction: float  # of the whole step that is taken


def constant_step(posterior: Posterior, basis: Array, guess: Array, damping: float = 0.0) -> ConstantStep:
    """Step from the posterior's estimate. `basis` is the momentum basis in a few poses.

    `damping` is Levenberg and Marquardt's, against the prior sigmas and the robot's inertia. The base's rate goes as
    1 / I, so the inertia is always damped a little. A step that is still too long is shortened whole.
    """
    problem = posterior.problem
    bodies = problem.bodies
    origin = posterior.belief.constants
    start = posterior.estimate
    root = posterior.without_priors
    if damping:
        scale = np.sqrt(damping) / posterior.sigma
        root = updated(root, np.column_stack([np.diag(scale), scale * (start - origin)]), rows_are_upper=True)
    change, linear, fraction = _body_step(posterior, root[bodies, bodies.start :], basis, guess, damping)
    others = slice(bodies.start)
    whole = np.r_[back_substituted(root[others, others], root[others, -1] - root[others, bodies] @ change), change]
    straight = start + fraction * (origin + whole - start)
    return ConstantStep(straight, np.r_[straight[others], linear], fraction)


def _body_step(
    posterior: Posterior, root: Array, basis: Array, guess: Array, damping: float
) -> tuple[Array, Array, float]:
    """Return the best change of π from the linearisation point, where a fraction of it leads, and that fraction."""
    problem = posterior.problem
    before = posterior.belief.constants[problem.bodies]
    start = posterior.estimate[problem.bodies]
    if not len(start):
        return start, start, 1.0
    system = basis[-1, :10]
    whole = terms_of(system, before)
    holding = system * np.sqrt(1 + damping) / (_TRUSTED * inertial.linear_sizes(whole))[:, None]
    holding[:, -1] = holding[:, :-1] @ (start - before)
    held = np.array([link != problem.robot.base_link for link in problem.links], bool)
    rest = whole[0] - before[::10]
    has_rest = rest > NEGLIGIBLE_MASS * whole[0]  # or else its reduced coordinates are nearly singular
    reduced = Reduced(np.where(held & (held.sum() <= _MOST_REDUCED) & has_rest, rest, np.inf))
    origin = reduced.of(before)
    by_reduced = reduced.jacobian(origin)
    rows = np.vstack([root, holding])
    rows[:, :-1] = rows[:, :-1] @ by_reduced

    def priors(point: Array) -> Array:
        point = np.where(np.repeat(reduced.room(point) > 0, 10), point, origin)
        given = prior_rows(reduced.to_linear(point), posterior.priors)
        return np.column_stack([given[:, :-1] @ reduced.jacobian(point), given[:, -1]])

    first = reduced.of(start)
    best = physical_fit(triangular(rows)[:-1], origin, reduced.of(guess), first, priors if posterior.priors else None)
    fraction = 1.0
    point = best
    while fraction > _SHORTEST_FRACTION and not (
        (reduced.room(point) >= reduced.room(first) / _LONGEST).all()
        and relative_change(basis, start, reduced.to_linear(point)) <= _LONGEST
    ):
        fraction /= 2
        point = (point + first) / 2
    return by_reduced @ (best - origin), reduced.to_linear(point), fraction


def relative_change(basis: Array, before: Array, after: Array) -> float:
    """Return the largest change in the whole robot's mass, centre and inertia, each over its size, between two π."""
    old = inertial.to_values(terms_of(basis[:, :10], before))
    new = inertial.to_values(terms_of(basis[:, :10], after))
    mass = np.minimum(old[:, :1], new[:, :1])
    moment = np.minimum(old[:, 4:].max(axis=1, keepdims=True), new[:, 4:].max(axis=1, keepdims=True))
    sizes = np.repeat(np.hstack([mass, np.sqrt(abs(moment / mass)), moment]), [1, 3, 6], axis=1)
    return float(abs((new - old) / sizes).max())
