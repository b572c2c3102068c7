"""The constrained step: the joint rates that do a task best within the joint limits and the velocity dampers."""

from math import isnan
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from spaceid_ros.model.lapack import inverse_root
from spaceid_ros.model.spatial import Array, norm

NNLS_STEPS = 50  # for each unknown, at most; a solver that has not converged by then ends the goal


class Inequalities(NamedTuple):
    """Conditions `rows @ rates >= floors`. One that cannot be met costs its shortfall times its weight, squared."""

    rows: Array
    floors: Array
    weights: Array

    @staticmethod
    def none(joint_count: int) -> "Inequalities":
        """Return an empty set."""
        return Inequalities(np.zeros((0, joint_count)), np.zeros(0), np.zeros(0))

    def joined(self, other: "Inequalities") -> "Inequalities":
        """Return the conditions of both sets."""
        return Inequalities(*map(np.concatenate, zip(self, other, strict=True)))


def bounded_rates(
    jacobian: Array, wanted: Array, damping: float, low: Array, high: Array, soft: Inequalities | None = None
) -> Array:
    """Return the x in [low, high] that minimises |J x − wanted|² + λ² |x|² + |W s|², where G x + s ≥ h.

    With JᵀJ + λ² = (S Sᵀ)⁻¹ and x = x_free + S z, that is the shortest (z, W s) within the bounds, which one
    non-negative least-squares problem gives (Lawson and Hanson's LDP). The slack s keeps it feasible.
    """
    count = len(low)
    normal_matrix = jacobian.T @ jacobian
    normal_matrix.flat[:: count + 1] += damping**2
    root = inverse_root(normal_matrix)
    rates = root @ (wanted @ jacobian @ root)
    soft = Inequalities.none(count) if soft is None else soft
    shortfalls = soft.floors - soft.rows @ rates
    worst = np.concatenate([low - rates, rates - high, shortfalls]).max()
    if isnan(worst):
        raise ValueError("a condition on the joint rates is not a number")
    if worst > 0:
        at_risk = np.minimum(soft.rows * low, soft.rows * high).sum(axis=1) < soft.floors
        excess = np.concatenate([low - rates, rates - high, shortfalls[at_risk]])
        normals = np.zeros((len(excess), len(excess) - count))
        normals[:, :count] = np.concatenate([root, -root, soft.rows[at_risk] @ root])
        np.fill_diagonal(normals[2 * count :, count:], 1 / soft.weights[at_risk])
        rates = rates + root @ _shortest(normals, excess)[:count]
    return np.minimum(np.maximum(rates, low), high)


def _shortest(normals: Array, floors: Array) -> Array:
    """Return the shortest z with `normals @ z >= floors`, of which some are positive."""
    lengths = norm(normals)
    distances = floors / lengths
    scale = distances.max()
    system = np.concatenate([normals.T / lengths, [distances / scale - 1e-9]])
    last = np.zeros(len(system))
    last[-1] = 1.0
    residual = system @ nnls(system, last, maxiter=NNLS_STEPS * len(floors))[0] - last
    return -scale * residual[:-1] / residual[-1] if residual[-1] < 0 else np.zeros(len(system) - 1)
