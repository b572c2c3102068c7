"""The ten inertial parameters of a rigid body, in two forms.

*Values* are as in URDF: mass, centre of mass c, and `ixx, ixy, ixz, iyy, iyz, izz` about c.
*Linear* parameters π are mass, first moment m c, and the same six terms about the frame's origin.
Momentum is linear in π.
"""

import numpy as np

from spaceid_ros.model.lapack import symmetric_eigen
from spaceid_ros.model.spatial import EYE, Array

PARAMETER_NAMES = ("mass", "com_x", "com_y", "com_z", "ixx", "ixy", "ixz", "iyy", "iyz", "izz")  # of the values
_UPPER = np.triu_indices(3)
_SYMMETRIC = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])


def tensor(six: Array) -> Array:
    """Return the symmetric matrix of `xx, xy, xz, yy, yz, zz`."""
    return six.take(_SYMMETRIC, axis=-1)


def six_terms(matrix: Array) -> Array:
    """Return xx, xy, xz, yy, yz and zz of symmetric matrices."""
    return matrix[..., _UPPER[0], _UPPER[1]]


_PARALLEL_AXIS = np.array(
    [six_terms(np.trace(each) * EYE - (each + each.T) / 2) for each in np.eye(9).reshape(9, 3, 3)]
)


def parallel_axis(a: Array, b: Array) -> Array:
    """Return the six terms of (a·b) 1 − (a bᵀ + b aᵀ) / 2."""
    outer = a[..., :, None] * b[..., None, :]
    return outer.reshape(*outer.shape[:-2], 9) @ _PARALLEL_AXIS


def to_linear(values: Array) -> Array:
    """Return π = (m, m c, I about the frame's origin) of values (m, c, I about the centre of mass)."""
    mass = values[..., :1]
    centre = values[..., 1:4]
    return np.concatenate([mass, mass * centre, values[..., 4:] + mass * parallel_axis(centre, centre)], axis=-1)


def to_values(linear: Array) -> Array:
    """Return the values (m, c, I about the centre of mass) of π. A body without mass has its centre at zero."""
    mass = linear[..., :1]
    centre = linear[..., 1:4] / np.where(mass > 0, mass, 1.0)
    return np.concatenate([mass, centre, linear[..., 4:] - mass * parallel_axis(centre, centre)], axis=-1)


def values_jacobian(linear: Array) -> Array:
    """Return ∂ values / ∂ π, 10 × 10."""
    mass = linear[0]
    centre = linear[1:4] / linear[0]
    jacobian = np.eye(10)
    jacobian[1:4, 0] = -centre / mass
    jacobian[1:4, 1:4] = EYE / mass
    jacobian[4:, 0] = parallel_axis(centre, centre)
    jacobian[4:, 1:4] = -2 * parallel_axis(EYE, centre).T
    return jacobian


def linear_jacobian(values: Array) -> Array:
    """Return ∂ π / ∂ values, 10 × 10."""
    mass = values[0]
    centre = values[1:4]
    jacobian = np.eye(10)
    jacobian[1:4, 0] = centre
    jacobian[1:4, 1:4] = mass * EYE
    jacobian[4:, 0] = parallel_axis(centre, centre)
    jacobian[4:, 1:4] = 2 * mass * parallel_axis(EYE, centre).T
    return jacobian


def _pseudo_inertia(linear: Array) -> Array:
    inertia = tensor(linear[..., 4:])
    moments = np.empty((*linear.shape[:-1], 4, 4))
    moments[..., :3, :3] = np.einsum("...ii->...", inertia)[..., None, None] / 2 * EYE - inertia
    moments[..., :3, 3] = moments[..., 3, :3] = linear[..., 1:4]
    moments[..., 3, 3] = linear[..., 0]
    return moments


PSEUDO_INERTIA_BASIS = _pseudo_inertia(np.eye(10))


def pseudo_inertia(linear: Array) -> Array:
    """Return J = ∫ [x; 1] [x; 1]ᵀ dm, which is positive semi-definite exactly when the body can exist."""
    return (linear @ PSEUDO_INERTIA_BASIS.reshape(10, 16)).reshape(*linear.shape[:-1], 4, 4)


def from_pseudo_inertia(moments: Array) -> Array:
    """Return π of J = ∫ [x; 1] [x; 1]ᵀ dm, where I = tr(S) − S for J's second moments S."""
    second = moments[..., :3, :3]
    inertia = np.einsum("...ii->...", second)[..., None, None] * EYE - second
    return np.concatenate([moments[..., 3, 3:], moments[..., :3, 3], six_terms(inertia)], axis=-1)


def moved(linear: Array, transform_body_to_frame: Array) -> Array:
    """Return the same body's π in another frame."""
    return from_pseudo_inertia(transform_body_to_frame @ pseudo_inertia(linear) @ transform_body_to_frame.T)


def sizes(values: Array) -> Array:
    """Return what each value's error is measured against: mass, radius of gyration, largest moment."""
    largest = max(float(np.linalg.eigvalsh(tensor(values[4:]))[2]), 0.0)
    radius = np.sqrt(largest / values[0]) if values[0] > 0 else 0.0
    return np.array([values[0], *[radius] * 3, *[largest] * 6])


def linear_sizes(linear: Array) -> Array:
    """Return the order of magnitude of each entry of π."""
    moment = (linear[4] + linear[7] + linear[9]) / 2
    return np.array([linear[0], *[np.sqrt(linear[0] * moment)] * 3, *[moment] * 6])


def is_physical(values: Array) -> bool:
    """Return whether the mass is positive, and the principal moments obey the triangle inequality."""
    if not np.isfinite(values).all():
        return False
    small, middle, large = np.linalg.eigvalsh(tensor(values[4:]))
    return bool(values[0] > 0 and small >= -1e-12 * large and small + middle >= large * (1 - 1e-9))


def solid_tensor(inertia: Array, thinnest: float) -> Array:
    """Return the nearest inertia whose second moment along every axis is at least `thinnest` times the largest."""
    moments, axes = symmetric_eigen(inertia.trace() / 2 * EYE - inertia)
    least = thinnest * max(-moments[0], moments[2])
    if moments[0] >= least:
        return inertia
    second = axes * np.maximum(moments, least) @ axes.T
    return second.trace() * EYE - second


def made_solid(values: Array, thinnest: float) -> Array:
    """Return the same body with the inertia of `solid_tensor`."""
    return np.concatenate([values[:4], six_terms(solid_tensor(tensor(values[4:]), thinnest))])
