"""Rotations and vector products over any leading axes. Quaternions are xyzw.

These are written here, and tested against SciPy's `Rotation`. Importing that costs a third of what decoding a minute's
bag does. It is also slower on the few rotations of a filter step, and raises on the NaN of a diverged step, which the
fit must be able to reject.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]
EYE = np.eye(3)
_GENERATORS = np.array([np.cross(axis, -EYE).ravel() for axis in EYE])
_FEW = 90  # numbers, up to which the count of NumPy's calls matters more than their arithmetic


def skew(vector: Array) -> Array:
    """Return the matrix [v] with [v] x = v × x."""
    return (vector @ _GENERATORS).reshape(*vector.shape, 3)


def cross(a: Array, b: Array) -> Array:
    """Return a × b, several times quicker than `np.cross`."""
    if a.size <= _FEW and b.size <= _FEW:
        return (skew(a) @ b[..., None])[..., 0]
    ax = a[..., 0]
    ay = a[..., 1]
    az = a[..., 2]
    bx = b[..., 0]
    by = b[..., 1]
    bz = b[..., 2]
    first = ay * bz - az * by
    product = np.empty((*first.shape, 3))
    product[..., 0] = first
    product[..., 1] = az * bx - ax * bz
    product[..., 2] = ax * by - ay * bx
    return product


def apply(matrix: Array, vector: Array) -> Array:
    """Return the product M v of each matrix and vector."""
    return np.einsum("...ij,...j->...i", matrix, vector)


def times(matrices: Array, constant: Array) -> Array:
    """Return each of the matrices times one constant, several times more quickly than `@` on a stack."""
    return (matrices.reshape(-1, len(constant)) @ constant).reshape(*matrices.shape[:-1], constant.shape[1])


def transposed(matrix: Array) -> Array:
    """Return each matrix transposed."""
    return matrix.swapaxes(-1, -2)


def block_diagonal(blocks: Sequence[Array]) -> Array:
    """Return the matrix that has these square blocks, all of one size, along its diagonal."""
    count = len(blocks)
    size = len(blocks[0]) if count else 0
    matrix = np.zeros((count, size, count, size))
    for index, block in enumerate(blocks):
        matrix[index, :, index] = block
    return matrix.reshape(count * size, count * size)


def length(vector: Array) -> float:
    """Return the length of one vector."""
    return math.hypot(*vector.tolist())


def norm(vector: Array) -> Array:
    """Return the length of each vector."""
    return np.sqrt(np.einsum("...i,...i->...", vector, vector))


def rms(values: Array) -> float:
    """Return the root mean square of all entries, or 0 if there are none."""
    return float(np.sqrt(np.mean(np.square(values)))) if values.size else 0.0


def exp(rotation_vector: Array) -> Array:
    """Return the rotation matrix of a rotation vector, by Rodrigues' formula in the half angle."""
    half = np.maximum(norm(rotation_vector) / 2, 1e-150)[..., None]
    turn = skew(rotation_vector * (np.sin(half) / half))
    return EYE + np.cos(half)[..., None] * turn + (turn @ turn) / 2


def left_jacobian(rotation_vector: Array) -> Array:
    """Return J, with exp(φ + δ) ≈ exp(J δ) exp(φ). That of −φ is the right Jacobian."""
    angle = np.maximum(norm(rotation_vector), 1e-4)[..., None, None]
    turn = skew(rotation_vector)
    return EYE + 2 * (np.sin(angle / 2) / angle) ** 2 * turn + (angle - np.sin(angle)) / angle**3 * (turn @ turn)


def middle_rotation(rotations: Array) -> Array:
    """Return the one of these rotations that is nearest to all the others."""
    distances = norm((rotations[:, None] - rotations).reshape(len(rotations), -1, 9))
    return rotations[distances.sum(axis=1).argmin()]


def log(rotation: Array) -> Array:
    """Return the rotation vector of a rotation matrix, at most π long."""
    xyzw = to_quaternion(rotation)
    sine = np.maximum(norm(xyzw[..., :3]), 1e-300)
    return xyzw[..., :3] * (2 * np.arctan2(sine, xyzw[..., 3]) / sine)[..., None]


def from_quaternion(xyzw: ArrayLike) -> Array:
    """Return the rotation matrix of a quaternion, which must be finite and not zero."""
    quaternion = np.asarray(xyzw, float)
    quaternion = quaternion / norm(quaternion)[..., None]
    turn = skew(quaternion[..., :3])
    return EYE + 2 * (quaternion[..., 3, None, None] * turn + turn @ turn)


def to_quaternion(rotation: Array) -> Array:
    """Return the unit quaternion with w ≥ 0, read off the best-conditioned row of 4 q qᵀ."""
    flat = rotation.reshape(-1, 3, 3)
    trace = flat[:, 0, 0] + flat[:, 1, 1] + flat[:, 2, 2]
    outer = np.empty((len(flat), 4, 4))
    outer[:, :3, :3] = flat + transposed(flat) + (1 - trace)[:, None, None] * EYE
    outer[:, 3, :3] = outer[:, :3, 3] = flat.reshape(-1, 9) @ _GENERATORS.T
    outer[:, 3, 3] = 1 + trace
    xyzw = outer[np.arange(len(flat)), np.einsum("nii->ni", outer).argmax(axis=1)]
    xyzw *= (np.where(xyzw[:, 3] < 0, -1.0, 1.0) / norm(xyzw))[:, None]
    return xyzw.reshape(*rotation.shape[:-2], 4)


def from_rpy(rpy: ArrayLike) -> Array:
    """Return the rotation matrix of URDF's roll, pitch and yaw about fixed axes."""
    roll, pitch, yaw = np.moveaxis(exp(np.asarray(rpy, float)[..., None] * EYE), -3, 0)
    return yaw @ pitch @ roll


def transform(rotation: Array, translation: ArrayLike) -> Array:
    """Return a 4 × 4 homogeneous transform."""
    matrix = np.zeros((4, 4))
    matrix[3, 3] = 1.0
    matrix[:3, :3] = rotation
    matrix[:3, 3] = translation
    return matrix
