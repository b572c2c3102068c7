"""How the whole robot, about its centre of mass, changes with a link's inertials or a joint's origin.

A mass element at x from that centre, with the velocity v = ω × x + ẋ, adds x × v dm to the angular momentum. That the
centre moves with it adds nothing to first order, since ∫ x dm and ∫ v dm are zero. All vectors are in base axes.

Arrays here have the instants last, so that each operation runs along memory. A result is (rows, columns, instants).
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from spaceid_ros.model import inertial
from spaceid_ros.model.kinematics import Kinematics
from spaceid_ros.model.momentum import Centroidal
from spaceid_ros.model.spatial import Array

MASS = slice(0, 1)
CENTRE = slice(1, 4)
CENTRE_VELOCITY = slice(4, 7)
MOMENTUM = slice(7, 10)  # Rᵀ L, at a fixed angular velocity
LOCKED_INERTIA = slice(10, 16)  # xx, xy, xz, yy, yz, zz
_CYCLE = ((0, 1, 2), (1, 2, 0), (2, 0, 1))
_ROWS, _COLUMNS = np.triu_indices(3)
_DIAGONAL = np.flatnonzero(_ROWS == _COLUMNS)


def _cross(a: Array, b: Array) -> Array:
    ax, ay, az = a[0], a[1], a[2]
    bx, by, bz = b[0], b[1], b[2]
    first = ay * bz
    product = np.empty((3, *first.shape))
    np.subtract(first, az * by, out=product[0])
    np.subtract(az * bx, ax * bz, out=product[1])
    np.subtract(ax * by, ay * bx, out=product[2])
    return product


def _inertia(second_moments: Array) -> Array:
    """Return the six terms of tr(S) − S, given those of S."""
    inertia = -second_moments
    inertia[_DIAGONAL] += second_moments[_DIAGONAL].sum(axis=0)
    return inertia


def _halves(by_origin: Array) -> tuple[Array, Array]:
    """Return the columns of a joint's shift, and those of its turn."""
    return by_origin[:, :3], by_origin[:, 3:]


def _instants_last(array: Array) -> Array:
    return np.ascontiguousarray(array.transpose(*range(1, array.ndim), 0))


class BodyPartials:
    """The derivatives at some `instants` of a robot whose base turns at `rate`, (all instants, 3), in rad/s.

    The rows of `LOCKED_INERTIA` are there only `with_inertia`.
    """

    def __init__(
        self, kinematics: Kinematics, body: Centroidal, rate: Array, instants: slice, with_inertia: bool
    ) -> None:
        self.instants = instants
        self.rows = LOCKED_INERTIA.stop if with_inertia else MOMENTUM.stop
        self.count = len(body.mass[instants])
        self._with_inertia = with_inertia
        self._kinematics = kinematics
        self._body = body
        self._mass = body.mass[instants]
        self._centre = _instants_last(body.centre[instants])
        self._centre_velocity = _instants_last(body.centre_velocity[instants])
        self._rate = _instants_last(rate[instants])
        self._centre_placement = np.zeros((2, 3, 4, self.count))  # what T and Ṫ lose when they are measured from it
        self._centre_placement[:, :, 3] = self._centre, self._centre_velocity

    def of_link(self, link: str, directions: Array) -> Array:
        """Return the derivatives along some `directions`, (10, columns), of a link's π.

        With T and its rate measured from the robot's centre, each is a sum over the change δJ of the link's
        pseudo-inertia: that of the momentum is Σ δJₐᵦ Tₐ × (ω × Tᵦ + Ṫᵦ).
        """
        placement = _instants_last(self._kinematics.placement(link)[self.instants])
        place = placement[:3] - self._centre_placement[0]
        motion = placement[4:7] - self._centre_placement[1]
        velocity = _cross(self._rate[:, None], place) + motion
        changes = directions.T @ inertial.PSEUDO_INERTIA_BASIS.reshape(10, 16)
        last_column = changes[:, 3::4]
        found = np.empty((self.rows, len(changes), self.count))
        found[MASS] = changes[:, -1:]
        np.matmul(last_column, place / self._mass, out=found[CENTRE])
        np.matmul(last_column, motion / self._mass, out=found[CENTRE_VELOCITY])
        np.matmul(changes, _cross(place[:, :, None], velocity[:, None]).reshape(3, 16, -1), out=found[MOMENTUM])
        if self._with_inertia:
            found[LOCKED_INERTIA] = _inertia(
                changes @ (place[_ROWS, :, None] * place[_COLUMNS, None]).reshape(6, 16, -1)
            )
        return found

    def of_joints(self, links: Sequence[str], carried: Sequence[Array], axes: Array) -> Array:
        """Return the derivatives by a shift and a turn of each link's joint: (links, rows, 6, instants).

        `carried` has the moments of what each carries; see `carried_moments`. `axes`, (links, 3, 6), has the three
        directions of the shift and the three axes of the turn, in the joint's frame. A turn about e moves a mass
        element at y from the joint by e × y.
        """
        origins = np.stack([self._kinematics.origin(link, self.instants) for link in links])
        origins = np.ascontiguousarray(origins.transpose(2, 3, 0, 1))
        moments = np.stack([each[self.instants].T for each in carried], axis=1).reshape(8, 4, 1, len(links), -1)
        rate = self._rate[:, None, None]
        joint = origins[:3, 3:]
        joint_motion = origins[4:7, 3:]
        # What the joint carries, about the joint: ∫ dm, ∫ y dm, ∫ ẏ dm, ∫ y yᵀ dm, and the momenta at the base's rate.
        mass = moments[3, 3]
        first = moments[:3, 3] - mass * joint
        first_rate = moments[4:7, 3] - mass * joint_motion
        second = moments[:3, :3] - joint[:, None] * moments[3, :3] - first[:, None] * joint
        inertia = np.multiply.outer(np.eye(3), np.trace(second)) - second
        linear = _cross(rate, first) + first_rate
        angular = np.array([moments[4 + k, j] - moments[4 + j, k] for _, j, k in _CYCLE])
        angular += (inertia * rate).sum(axis=1) - _cross(joint, moments[4:7, 3]) - _cross(first, joint_motion)
        # The joint and its axes, as they move about the robot's centre.
        lever = joint - self._centre[:, None, None]
        velocity = _cross(rate, lever) + joint_motion - self._centre_velocity[:, None, None]
        axis, axis_rate = np.einsum("siklm,lkc->siclm", np.array([origins[:3, :3], origins[4:7, :3]]), axes)
        swing = _cross(rate, axis) + axis_rate
        shift, turn = _halves(axis)
        shift_rate, turn_rate = _halves(axis_rate)
        shift_swing, turn_swing = _halves(swing)

        found = np.zeros((self.rows, 6, len(links), self.count))
        by_shift, by_turn = _halves(found)
        first_about_centre = first + mass * lever
        by_shift[CENTRE] = mass / self._mass * shift
        by_shift[CENTRE_VELOCITY] = mass / self._mass * shift_rate
        by_shift[MOMENTUM] = _cross(shift, linear + mass * velocity) + _cross(first_about_centre, shift_swing)
        moved = _cross(turn, first)
        by_turn[CENTRE] = moved / self._mass
        by_turn[CENTRE_VELOCITY] = (_cross(turn_rate, first) + _cross(turn, first_rate)) / self._mass
        by_turn[MOMENTUM] = _cross(moved, velocity) + _cross(lever, _cross(turn, linear) + _cross(turn_swing, first))
        by_turn[MOMENTUM] += _cross(turn, angular) + (inertia * turn_swing).sum(axis=1)
        if self._with_inertia:
            turned = _cross(turn[:, None], second + first[:, None] * lever)
            for part, change in ((by_shift, shift[:, None] * first_about_centre), (by_turn, turned)):
                part[LOCKED_INERTIA] = _inertia(change[_ROWS, _COLUMNS] + change[_COLUMNS, _ROWS])
        return np.moveaxis(found, 2, 0)

    def of_terms(self, partials: Array) -> Array:
        """Return the derivatives by anything else, given those of the momentum terms: ([instants,] 16, columns)."""
        return np.moveaxis(self._by_terms @ partials, 0, -1)

    @cached_property
    def _by_terms(self) -> Array:
        body = Centroidal(self._body.terms[self.instants])
        by_mass = np.broadcast_to(np.eye(1, 16), (self.count, 1, 16))
        parts = [by_mass, *body.centre_sensitivity(), body.momentum_sensitivity(self._rate.T)]
        if self._with_inertia:
            parts.append(body.inertia_sensitivity())
        return np.concatenate(parts, axis=1)
