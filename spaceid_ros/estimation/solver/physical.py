"""The physically possible bodies that best fit a linear estimate.

Minimises ½ |R (π − π₀) − z|² + ν Σ S(J, J_guess) over the pseudo-inertias J, with the Stein divergence
S = log det((J + J_guess) / 2) − ½ log det(J J_guess). S is a barrier against impossible bodies, and holds what the data
leave open near the guess. It grows only as a logarithm, so a guess that is far off does not pull on the rest.
"""

from collections.abc import Callable

import numpy as np

from spaceid_ros.estimation.significance import CERTAIN, DETERMINED
from spaceid_ros.estimation.solver.triangular import back_substituted, triangular
from spaceid_ros.model import inertial
from spaceid_ros.model.spatial import Array, transposed

_WEIGHT = 2.0  # ν: the guess counts as right within a factor of about four
_LEAST_WEIGHT_SHARE = 1e-3  # of ν, which keeps a barrier however sharp the data are
_FLATTEST = 1e-11  # the least ratio of second moments that double precision keeps positive
_MOST_STEPS = 200  # of Newton's method,
_FEW_STEPS = 15  # and the same for the direct try and for each ν of the central path, after which the search goes on
_TOLERANCE = 0.02  # the relative change of J that ends the search; cubed under priors, which are not linear
_PATH_FACTOR = 8.0  # by which ν falls along the central path,
_PATH_TOLERANCE = 0.5  # and the relative change of J that ends the steps at each ν
_THINNEST_START = 0.01  # the least factor on a second moment, which keeps that path's start solid
_TO_BOUNDARY = 0.9  # of the way to an impossible body, that one step may go


def physical_fit(
    root: Array, origin: Array, guess: Array, start: Array, priors: Callable[[Array], Array] | None = None
) -> Array:
    """Return the π of least cost.

    `root` is [R | z] about `origin`, and `priors` gives more such rows about any point. `start` must be solid.
    """
    if not len(origin):
        return origin
    search = _Search(root, origin, priors)
    sizes = np.ravel([inertial.linear_sizes(each) for each in start.reshape(-1, 10)])
    relative_sigma = (np.linalg.norm(back_substituted(root[:, :-1], np.eye(len(root))), axis=1) / sizes).max()
    # Where all of π is determined, ν shrinks, or it would push a flat body off its edge.
    lightest = _WEIGHT * float(np.clip(relative_sigma / DETERMINED, _LEAST_WEIGHT_SHARE, 1.0))
    direct, settled = search.newton(start, guess, lightest, _FEW_STEPS, patient=False)
    if settled and search.cost(direct) < CERTAIN:  # a body that has become flat can hardly turn, and only seems settled
        return direct
    # The best fit lies near the boundary, or far away. Follow the central path from a solid body of the right size:
    # from the guess, the logarithm would let go all at once, and the steps would jam against the boundary.
    linear = solid = search.solid_near_the_data(start, lightest)
    weight = search.cost(solid)
    while weight > lightest:
        linear, _ = search.newton(linear, solid, weight, _FEW_STEPS, _PATH_TOLERANCE)
        weight /= _PATH_FACTOR
    linear, _ = search.newton(linear, guess, lightest, _MOST_STEPS)
    return min(linear, direct, start, key=lambda each: search.objective(each, _moments(guess), lightest))


class _Search:
    def __init__(self, root: Array, origin: Array, priors: Callable[[Array], Array] | None) -> None:
        self._root = root
        self._origin = origin
        self._priors = priors

    def _data(self, linear: Array) -> Array:
        rows = self._root.copy()
        rows[:, -1] -= rows[:, :-1] @ (linear - self._origin)
        return np.vstack([rows, self._priors(linear)]) if self._priors else rows

    def cost(self, linear: Array) -> float:
        return float(np.square(self._data(linear)[:, -1]).sum() / 2)

    def objective(self, linear: Array, anchor: Array, weight: float) -> float:
        """The cost with the divergence from the pseudo-inertias `anchor`, but for a constant."""
        moments = _moments(linear)
        divergence = np.linalg.slogdet(moments + anchor)[1] - np.linalg.slogdet(moments)[1] / 2
        return self.cost(linear) + weight * float(divergence.sum())

    def _direction(self, linear: Array, anchor: Array, weight: float) -> tuple[Array, Array, Array]:
        """Newton's step on the divergence's convex part, with L and G: it takes J = L Lᵀ to L (1 + G) Lᵀ."""
        moments = _moments(linear)
        count = len(linear) // 10
        scale = np.sqrt(weight / 2)
        lower = np.linalg.cholesky(moments)
        whiten = np.linalg.inv(lower)[:, None]
        basis = (whiten @ inertial.PSEUDO_INERTIA_BASIS @ transposed(whiten)).reshape(count, 10, 16)
        pull = np.eye(4) - 2 * transposed(lower) @ np.linalg.solve(moments + anchor, lower)
        barrier = np.zeros((count, 16, 10 * count + 1))
        for body in range(count):
            barrier[body, :, 10 * body : 10 * body + 10] = scale * basis[body].T
        barrier[:, :, -1] = scale * pull.reshape(count, 16)
        solved = triangular(np.vstack([self._data(linear), barrier.reshape(16 * count, -1)]))
        step = back_substituted(solved[:-1, :-1], solved[:-1, -1])
        return step, lower, (step.reshape(count, 1, 10) @ basis).reshape(count, 4, 4)

    def solid_near_the_data(self, start: Array, weight: float) -> Array:
        """A full step from `start`, made thick first, with every second moment that comes out negative turned over."""
        moments = _moments(start)
        spread = np.einsum("nii->n", moments[:, :3, :3] - moments[:, :3, 3:] * moments[:, 3:, :3] / moments[:, 3:, 3:])
        moments = moments + spread[:, None, None] / 3 * np.diag([1.0, 1.0, 1.0, 0.0])
        _, lower, growth = self._direction(inertial.from_pseudo_inertia(moments).ravel(), moments, weight)
        factors, axes = np.linalg.eigh(np.eye(4) + growth)
        factors = np.maximum(abs(factors), _THINNEST_START)
        return inertial.from_pseudo_inertia(lower @ axes * factors[:, None] @ transposed(lower @ axes)).ravel()

    def newton(
        self,
        linear: Array,
        anchor: Array,
        weight: float,
        most_steps: int,
        tolerance: float = _TOLERANCE,
        patient: bool = True,
    ) -> tuple[Array, bool]:
        """Damped steps. Without patience, it gives up where a step meets the boundary."""
        anchor = _moments(anchor)
        for _ in range(most_steps):
            try:
                step, _, growth = self._direction(linear, anchor, weight)
            except np.linalg.LinAlgError:
                return linear, False
            growth = np.linalg.eigvalsh(growth)
            shrinkage = max(-growth.min(), 1e-300)
            if shrinkage > _TO_BOUNDARY and not patient:
                return linear, False
            moved = linear + min(1.0, _TO_BOUNDARY / shrinkage) * step
            if not _is_solid(moved):
                return linear, patient
            linear = moved
            if abs(growth).max() < (tolerance**3 if self._priors else tolerance):
                return linear, True
        return linear, False


def _moments(linear: Array) -> Array:
    return inertial.pseudo_inertia(linear.reshape(-1, 10))


def _is_solid(linear: Array) -> bool:
    moments = _moments(linear)
    if not np.isfinite(moments).all():
        return False
    size = np.sqrt(abs(np.stack([np.einsum("nii->n", moments[:, :3, :3])] * 3 + [moments[:, 3, 3]], axis=1)))
    return bool(np.linalg.eigvalsh(moments / size[:, :, None] / size[:, None, :]).min() > _FLATTEST)
