"""The momentum model: the robot's momentum is linear in every body's inertial parameters π.

At each instant, sixteen *terms* hold all that the base's motion depends on: the whole robot's π, and the linear and
angular momentum that joint motion alone gives it, all in the base frame and about its origin.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from spaceid_ros.model import inertial
from spaceid_ros.model.kinematics import Kinematics
from spaceid_ros.model.spatial import EYE, Array, apply, cross, skew, times, transposed

_TENSOR_BASIS = inertial.tensor(np.eye(6))


def _terms_of_moments(moments: Array) -> Array:
    """The terms of [T; Ṫ] J Tᵀ = ∫ [x; ẋ] xᵀ dm, with x in homogeneous coordinates."""
    pose = moments[..., :4, :]
    rate = moments[..., 4:7, :]
    angular = rate[..., [2, 0, 1], [1, 2, 0]] - rate[..., [1, 2, 0], [2, 0, 1]]
    return np.concatenate([inertial.from_pseudo_inertia(pose), rate[..., 3], angular], axis=-1)


_TERMS_OF_MOMENTS = _terms_of_moments(np.eye(32).reshape(32, 8, 4))
_MOVING_ENTRIES = np.r_[0:12, 15:28]  # of [T; Ṫ]; the others are always zero


def _basis_by_products() -> tuple[Array, Array]:
    """The pairs of moving entries whose products the terms depend on, and ∂ terms / ∂ π for each: (pairs, 16, 10)."""
    rows, columns = np.divmod(_MOVING_ENTRIES, 4)
    of_pose = rows < 4
    by_moments = _TERMS_OF_MOMENTS.reshape(8, 4, 16)[rows][:, rows % 4] * of_pose[None, :, None]
    by_inertials = inertial.PSEUDO_INERTIA_BASIS.transpose(1, 2, 0)[columns][:, columns]
    ordered = by_moments[..., None] * by_inertials[:, :, None]
    both_orders = ordered + ordered.swapaxes(0, 1) * (1 - np.eye(len(rows)))[..., None, None]
    pairs = np.nonzero(np.triu(both_orders.any(axis=(2, 3))))
    return np.array(pairs), both_orders[pairs]


_PRODUCT_FACTORS, _BASIS_BY_PRODUCTS = _basis_by_products()


def _moments(placement: Array, pseudo_inertias: Array) -> Array:
    """[T; Ṫ] J Tᵀ for k pseudo-inertias side by side: (instants, 8 k, 4)."""
    weighted = times(placement, pseudo_inertias).reshape(len(placement), 2 * pseudo_inertias.shape[1], 4)
    return weighted @ transposed(placement[:, :4]).copy()  # a contiguous factor is quicker


def carried_moments(kinematics: Kinematics) -> dict[str, Array]:
    """Return, for each link, the moments of it and of all that it carries: (instants, 32)."""
    robot = kinematics.robot
    carried: dict[str, Array] = {}
    for name, link in reversed(list(robot.links.items())):
        if name in robot.moments:
            own = _moments(kinematics.placement(name), robot.moments[name]).reshape(-1, 32)
            carried[name] = np.add(own, carried[name], out=own) if name in carried else own
        if link.parent is not None and name in carried:
            carried[link.parent] = carried[name] + carried[link.parent] if link.parent in carried else carried[name]
    return dict.fromkeys(robot.links, np.zeros((len(kinematics), 32))) | carried


def terms_of_moments(moments: Array) -> Array:
    """Return the sixteen terms of the bodies that have these moments."""
    return moments @ _TERMS_OF_MOMENTS


def _link_basis(placement: Array) -> Array:
    """∂ terms / ∂ π of a link: (instants, 16, 10).

    The terms are linear in the products of the entries of [T; Ṫ] with those of T, so one matrix product gives all.
    """
    moving = placement.reshape(len(placement), 32)[:, _MOVING_ENTRIES].T
    products = moving[_PRODUCT_FACTORS[0]] * moving[_PRODUCT_FACTORS[1]]
    return (products.T @ _BASIS_BY_PRODUCTS.reshape(len(products), -1)).reshape(len(placement), 16, -1)


def momentum_basis(kinematics: Kinematics, unknown: Sequence[str]) -> Array:
    """Return B, (instants, 16, 10 n + 1), with terms = B [π of the n unknown links; 1]."""
    count = len(kinematics)
    basis = np.empty((count, 16, 10 * len(unknown) + 1))
    known = np.zeros((count, 8, 4))
    for name, moments in kinematics.robot.moments.items():
        if name not in unknown:
            known += _moments(kinematics.placement(name), moments)
    basis[:, :, -1] = terms_of_moments(known.reshape(count, 32))
    for index, name in enumerate(unknown):
        basis[:, :, 10 * index : 10 * index + 10] = _link_basis(kinematics.placement(name))
    return basis


def terms_of(basis: Array, linear: Array) -> Array:
    """Return the sixteen terms, given the unknown links' π as one vector or as one per instant."""
    return apply(basis[..., :-1], linear) + basis[..., -1]


def momentum_regressor(basis: Array, angular_velocity: Array, linear_velocity: Array) -> Array:
    """Return Y, (instants, 6, 10 n + 1), with [P; L] = Y [π; 1] in the base frame and about its origin."""
    rows = np.zeros((len(basis), 6, 16))
    rows[:, :3, 0] = linear_velocity
    rows[:, :3, 1:4] = skew(angular_velocity)
    rows[:, 3:, 1:4] = -skew(linear_velocity)
    rows[:, 3:, 4:10] = times_tensor(angular_velocity)
    rows[:, :, 10:] = np.eye(6)
    return rows @ basis


def times_tensor(vector: Array) -> Array:
    """Return the 3 × 6 matrix that takes an inertia's six terms to I v."""
    return (vector @ _TENSOR_BASIS.transpose(2, 1, 0).reshape(3, 18)).reshape(-1, 3, 6)


class Centroidal:
    """The robot about its centre of mass, in base axes: Rᵀ L = I_locked ω + L_joints.

    On a table (`planar`), the base turns about its z axis only and keeps its height.
    """

    def __init__(self, terms: Array, planar: bool = False) -> None:
        values = inertial.to_values(terms[:, :10])
        self.terms = terms
        self.planar = planar
        self.mass = values[:, 0]
        self.centre = values[:, 1:4]
        self.locked_inertia = inertial.tensor(values[:, 4:])
        self.centre_velocity = terms[:, 10:13] / terms[:, :1]
        self.joint_momentum = terms[:, 13:] - cross(self.centre, terms[:, 10:13])
        self.free_axes = np.array([1.0, 1.0, 0.0 if planar else 1.0])

    def free(self, is_angular: bool) -> Array:
        """Return one for each axis along or about which the base can move, and zero for the others."""
        return np.array([0.0, 0.0, 1.0]) if is_angular and self.planar else self.free_axes

    def select(self, rows: Array) -> "Centroidal":
        """Return the same robot at some of the instants."""
        return Centroidal(self.terms[rows], self.planar)

    @cached_property
    def _adjugate(self) -> Array:
        return cross(self.locked_inertia[:, [1, 2, 0]], self.locked_inertia[:, [2, 0, 1]])

    @cached_property
    def _determinant(self) -> Array:
        return (self._adjugate[:, 0] * self.locked_inertia[:, 0]).sum(axis=1)

    @cached_property
    def inverse_inertia(self) -> Array:
        """The inverse W of the locked inertia on the axes that are free, with ω = W (Rᵀ L − L_joints)."""
        if self.planar:
            return np.diag([0.0, 0.0, 1.0]) / self.locked_inertia[:, 2:, 2:]
        return self._adjugate / self._determinant[:, None, None]

    @cached_property
    def mean_moment(self) -> Array:
        """The geometric mean of the principal moments about the free axes."""
        return self.locked_inertia[:, 2, 2] if self.planar else np.cbrt(self._determinant)

    def angular_velocity(self, momentum_in_base: Array) -> Array:
        """Return ω = I_locked⁻¹ (Rᵀ L − L_joints), in base axes and rad/s."""
        return apply(self.inverse_inertia, momentum_in_base - self.joint_momentum)

    def momentum(self, angular_velocity: Array) -> Array:
        """Return Rᵀ L = I_locked ω + L_joints, in base axes and N m s."""
        return apply(self.locked_inertia, angular_velocity) + self.joint_momentum

    def momentum_sensitivity(self, angular_velocity: Array) -> Array:
        """Return ∂(Rᵀ L) / ∂ terms at a given ω: (instants, 3, 16)."""
        drift = cross(angular_velocity, self.centre) + self.centre_velocity
        lever = skew(self.centre)
        sensitivity = np.empty((len(drift), 3, 16))
        sensitivity[:, :, 0] = cross(self.centre, drift)
        sensitivity[:, :, 1:4] = skew(drift) - lever @ skew(angular_velocity)
        sensitivity[:, :, 4:10] = times_tensor(angular_velocity)
        sensitivity[:, :, 10:13] = -lever
        sensitivity[:, :, 13:] = EYE
        return sensitivity

    def inertia_sensitivity(self) -> Array:
        """Return ∂ / ∂ terms of the locked inertia's six terms: (instants, 6, 16)."""
        found = np.zeros((len(self.mass), 6, 16))
        found[:, :, 0] = inertial.parallel_axis(self.centre, self.centre)
        found[:, :, 1:4] = -2 * transposed(inertial.parallel_axis(EYE, self.centre[:, None]))
        found[:, :, 4:10] = np.eye(6)
        return found

    def centre_sensitivity(self) -> tuple[Array, Array]:
        """Return ∂ / ∂ terms of the centre and of its velocity, on the axes that are free: (instants, 3, 16) each."""
        found = np.zeros((2, len(self.mass), 3, 16))
        found[0, :, :, 0] = -self.centre
        found[0, :, :, 1:4] = EYE
        found[1, :, :, 0] = -self.centre_velocity
        found[1, :, :, 10:13] = EYE
        found *= self.free_axes[:, None] / self.mass[:, None, None]
        return found[0], found[1]

    def log_moment_sensitivity(self) -> Array:
        """Return ∂ log(mean_moment) / ∂ the locked inertia's six terms: (instants, 6)."""
        weight = self.inverse_inertia / (1 if self.planar else 3)
        return weight.reshape(-1, 9) @ _TENSOR_BASIS.reshape(6, 9).T
