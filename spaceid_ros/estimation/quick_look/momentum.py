"""A robust fit of the angular momentum about the robot's centre of mass, differenced over a few seconds.

    Δ(R L) = ∫ R τ dt,    L = I_locked ω + L_joints

With one unknown body, L and the centre are linear in that body's reduced-mass form. The equation, linearised at any
guess, is then exact, so the guess does not matter. With several bodies it is linearised a second time.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from spaceid_ros.estimation.quick_look.glance import Glance
from spaceid_ros.estimation.quick_look.regression import FEWEST_ROWS, size, solved
from spaceid_ros.model import inertial
from spaceid_ros.model.kinematics import Kinematics
from spaceid_ros.model.momentum import Centroidal, momentum_basis, terms_of, times_tensor
from spaceid_ros.model.spatial import Array, apply, cross, skew, transposed

_PASSES = 3  # that end well, of at most twice as many. Each weighs the rows by the last one's inertia and misses.
_LEAST = 0.7  # of the known links' own inertia. An unknown link can only add to it, and the rest allows for errors.
_RETREAT = 8.0  # by which the data are trusted less after a pass that ends under that inertia
_LEAST_PHASE = 4.0  # rad: a motion that runs through less of a cycle is so plain that any conventions fit it
_VAGUE = 3.0  # times the robot's size: the prior sigma of each parameter, which holds those that no data show
_FIRST_MISS = 0.01  # of the motion: the first pass must follow the data, however far from the guess they lead


class Turning(NamedTuple):
    """How the base turns, as one channel shows it."""

    rate: Array  # in base axes
    rotation: Array  # from the base to a world of that channel's own
    valid: Array
    bias: float  # rad/s: the most by which the rate may be offset


class Loads(NamedTuple):
    """What acts on the robot from outside, in base axes."""

    force: Array
    torque: Array  # about the base's origin
    unknown: Array  # (steps, 3, n): torques whose sizes are not known, each at its usual size
    zenith: Array  # as long as the root of the gravity gradient 3 μ / r³, whose torque is z × I z


class Body:
    """The whole robot at each step, linearised in the unknown links' π."""

    def __init__(self, basis: Array, linear: Array, planar: bool, stored: Array) -> None:
        self.stored = stored  # the momentum of the reaction wheels
        self.basis = basis
        self.linear = linear
        self.whole = Centroidal(terms_of(basis, linear), planar)
        self.least = _LEAST * inertial.tensor(inertial.to_values(basis[:, :10, -1])[:, 4:])
        by_links = basis[:, :, :-1]
        self.by_inertia = self.whole.inertia_sensitivity() @ by_links
        self.by_centre = self.whole.centre_sensitivity()[0] @ by_links
        self.by_joints = self.whole.momentum_sensitivity(np.zeros((len(basis), 3))) @ by_links

    @classmethod
    def guessed(cls, glance: Glance, kinematics: Kinematics) -> "Body":
        """Return the robot of the URDF."""
        problem = glance.problem
        stored = np.zeros((len(kinematics), 3))
        for name, link in problem.robot.links.items():
            if link.joint and link.joint.name in problem.robot.wheels:
                moment = link.joint.axis @ inertial.tensor(link.linear[4:]) @ link.joint.axis
                stored += moment * kinematics.frame(name).angular_velocity
        return cls(momentum_basis(kinematics, problem.links), problem.guess, problem.settings.table.enabled, stored)

    def inertia(self, change: Array) -> Array:
        """Return the locked inertia after a change of π."""
        return self.whole.locked_inertia + inertial.tensor(self.by_inertia @ change)


class MomentumFit:
    """`share` is the miss over the changes of the base's rate, or over those that wheels prevent by holding it still.

    Both are in rad/s. In N m s, a robot without inertia would win.
    """

    def __init__(self, glance: Glance, body: Body, turning: Turning, loads: Loads) -> None:
        self._glance = glance
        self._turning = turning
        self._loads = loads
        self._rows = glance.whole(turning.valid)
        self._body = body
        self._change = np.zeros(len(body.linear))
        self._covariance = np.zeros((len(body.linear), len(body.linear)))
        self.share: float | None = None
        if self._rows.sum() < FEWEST_ROWS + len(glance.problem.links) or self._phase() < _LEAST_PHASE:
            return
        self.share = self._fitted(body)
        if len(glance.problem.links) > 1:
            first = self._body, self._change, self._covariance
            moved = body.linear + self._change
            if terms_of(body.basis[0], moved)[0] > 0:
                share = self._fitted(Body(body.basis, moved, body.whole.planar, body.stored))
                if share < self.share:
                    self.share = share
                    return
            self._body, self._change, self._covariance = first

    def _phase(self) -> float:
        """Return the angle through which the base's motion runs, were it one sine."""
        glance = self._glance
        motion = glance.change(self._turning.rate)
        pairs = self._rows[glance.lag :] & self._rows[: -glance.lag]
        if not pairs.any():
            return 0.0
        chord = size(glance.change(motion)[pairs]) / size(motion[self._rows])
        return 2 * np.arcsin(min(chord / 2, 1.0)) * self._rows.sum() / glance.lag

    def _balance(self, body: Body) -> Array:
        """Return the momentum that each stretch leaves over, in base axes: its derivatives, and then its value."""
        glance = self._glance
        rate, rotation, _, bias = self._turning
        force, torque, unknown, zenith = self._loads
        whole = body.whole
        by_links = times_tensor(rate) @ body.by_inertia + body.by_joints
        momentum = [by_links, -bias * whole.locked_inertia, 0 * unknown, whole.momentum(rate)[..., None]]
        about_centre = torque - cross(whole.centre * whole.free_axes, force)
        torque_by_links = skew(force) @ body.by_centre
        if zenith.any():
            about_centre += cross(zenith, apply(whole.locked_inertia, zenith))
            torque_by_links += skew(zenith) @ times_tensor(zenith) @ body.by_inertia
        torques = [torque_by_links, 0 * rotation, unknown, about_centre[..., None]]
        if whole.planar:  # the table bears the other axes
            return glance.change(np.dstack(momentum) - glance.integral(np.dstack(torques)))[self._rows]
        kept = rotation @ np.dstack(momentum) - glance.integral(rotation @ np.dstack(torques))
        return (transposed(rotation[glance.lag :]) @ glance.change(kept))[self._rows]

    def _fitted(self, body: Body) -> float:
        glance = self._glance
        problem = glance.problem
        balance = self._balance(body)
        count = len(body.linear)
        motion = glance.change(self._turning.rate)[self._rows] * body.whole.free(is_angular=True)
        stored = glance.change(body.stored)[self._rows]
        self._body = body
        self._change = np.zeros(count)
        self._covariance = np.diag(np.tile(_VAGUE * problem.sizes, len(problem.links)) ** 2)
        if (inverse := self._inverse_inertia(self._change)) is None:
            return np.inf
        first = np.trace(inverse[-1])
        misses = apply(inverse, balance[..., -1])
        expected = _FIRST_MISS * max(motion, apply(inverse, stored), key=size)
        sigmas = np.ones(balance.shape[2] - 1)
        passes = 0
        for _ in range(2 * _PASSES):
            growth = max(1.0, first / np.trace(inverse[-1]))
            sigmas[:count] = _VAGUE * growth * np.tile(problem.sizes, len(problem.links))
            rows = inverse @ balance
            value, covariance = solved(rows[..., :-1], -rows[..., -1], sigmas, expected)
            if (fitted := self._inverse_inertia(value[:count])) is None:
                expected = _RETREAT * expected
                continue
            inverse = fitted
            self._change = value[:count]
            self._covariance = covariance[:count, :count]
            expected = misses = apply(inverse, balance @ np.r_[value, 1.0])
            if (passes := passes + 1) == _PASSES:
                break
        return size(misses) / max(size(motion), size(apply(inverse, stored)))

    def _inverse_inertia(self, change: Array) -> Array | None:
        """Return the inverse inertia at the end of each stretch, or None if no robot with these links has it."""
        body = self._body
        inertia, least = (each[self._glance.lag :][self._rows] for each in (body.inertia(change), body.least))
        added = inertia - least
        if body.whole.planar:
            return np.diag([0.0, 0.0, 1.0]) / inertia[:, 2:, 2:] if (added[:, 2, 2] > 0).all() else None
        minors = _adjugate(added)
        if not ((added[:, 0, 0] > 0) & (minors[:, 2, 2] > 0) & ((minors[:, 0] * added[:, 0]).sum(axis=1) > 0)).all():
            return None
        adjugate = _adjugate(inertia)
        return adjugate / (adjugate[:, 0] * inertia[:, 0]).sum(axis=1)[:, None, None]

    @cached_property
    def centre(self) -> Array:
        """The robot's centre of mass in the base frame, at each step."""
        return self._body.whole.centre * self._body.whole.free_axes + self._body.by_centre @ self._change

    def moments(self) -> tuple[Array, Array]:
        """Return the whole robot's moments about the base's axes at the last step, and how far off each may be."""
        by_links = self._body.by_inertia[-1, [0, 3, 5]]
        sigma = np.sqrt(np.diag(by_links @ self._covariance @ by_links.T))
        return np.diag(self._body.inertia(self._change)[-1]), sigma


def _adjugate(symmetric: Array) -> Array:
    return cross(symmetric[:, [1, 2, 0]], symmetric[:, [2, 0, 1]])
