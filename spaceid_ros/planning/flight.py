"""How the base answers a manoeuvre, by the URDF's guess, from rest and without outside forces."""

import numpy as np
from scipy.optimize import nnls

from spaceid_ros.control.plan import Plan
from spaceid_ros.estimation.dynamics.problem import Problem
from spaceid_ros.model.kinematics import Kinematics
from spaceid_ros.model.momentum import Centroidal, momentum_basis, terms_of
from spaceid_ros.model.spatial import EYE, Array, apply, cross, exp, norm, skew

_THRIFT = 1e-3  # weight of the thrusts themselves in a brake, so that no two push against each other
_CRUMB = 1e-5  # of the largest thrust: less is the allocation's round-off


class Flight:
    """The robot at `steps` even instants per span of a plan whose knots are evenly spaced.

    The plan's firings count as they are in the middle of each step. In the spans that `braking` marks they are replaced
    by those that leave no momentum at the end of each run of such spans. Vectors are in base axes.
    """

    def __init__(self, problem: Problem, plan: Plan, steps: int, braking: Array | None = None) -> None:
        robot = problem.robot
        planar = problem.settings.table.enabled
        self.plan = plan
        self.times, self.step = np.linspace(0.0, plan.duration, steps * (len(plan.knots) - 1) + 1, retstep=True)
        positions, velocities = np.zeros((2, len(self.times), len(robot.joints)))
        columns = [robot.joint_index[name] for name in plan.joints]
        positions[:, columns] = plan.positions(self.times)
        velocities[:, columns] = plan.velocities(self.times)
        self.kinematics = Kinematics(robot, positions, velocities)
        self.basis = momentum_basis(self.kinematics, problem.links)
        self.body = body = Centroidal(terms_of(self.basis, problem.guess), planar)
        self.thrust = np.zeros((len(self.times) - 1, len(plan.thrusters)))  # over each step
        self.momentum = np.zeros((len(self.times), 2, 3))  # linear, and angular about the centre of mass
        if plan.thrusters:
            poses = np.stack([self.kinematics.placement(name)[:, :3] for name in plan.thrusters], axis=1)
            direction, place = np.moveaxis((poses[1:] + poses[:-1])[..., 2:] / 2, -1, 0)
            lever = place - (body.centre[1:] + body.centre[:-1])[:, None] / 2
            self.unit_wrenches = np.concatenate([direction, cross(place, direction)], axis=2)  # about the base's origin
            free = [1, 1, 0, 0, 0, 1] if planar else 1
            self.unit_effects = np.concatenate([direction, cross(lever, direction)], axis=2) * free
            rows = np.searchsorted(plan.firing_times, self.times[:-1] + self.step / 2)
            self.thrust = np.vstack([self.thrust[:1], plan.firings])[rows]
            self._integrate(np.zeros(len(self.thrust), bool) if braking is None else np.repeat(braking, steps))
        self.angular_velocity = body.angular_velocity(self.momentum[:, 1])

    def _integrate(self, braking: Array) -> None:
        """ḣ = h × ω + wrench for both momenta, by Heun's rule."""
        turn_per_momentum = self.body.inverse_inertia * self.step
        recoil = self.body.angular_velocity(np.zeros(3)) * self.step
        kicks = (self.thrust[:, None] @ self.unit_effects).reshape(-1, 2, 3) * self.step
        coasting = np.flatnonzero(np.r_[~braking, True])
        now = self.momentum[0]
        for index in range(len(kicks)):
            turned = now @ skew(turn_per_momentum[index] @ now[1] + recoil[index])
            if braking[index]:
                left = coasting[np.searchsorted(coasting, index)] - index
                self.thrust[index] = self.allocated(index, -(now + turned / 2).ravel() / (left * self.step))
                kicks[index] = (self.thrust[index] @ self.unit_effects[index]).reshape(2, 3) * self.step
            first = turned + kicks[index]
            then = now + first
            second = then @ skew(turn_per_momentum[index + 1] @ then[1] + recoil[index + 1]) + kicks[index]
            now = self.momentum[index + 1] = now + (first + second) / 2

    def allocated(self, index: int, wrench: Array) -> Array:
        """Return the thrusts that come nearest to a wrench about the centre of mass."""
        count = len(self.plan.thrusters)
        rows = np.vstack([self.unit_effects[index].T, _THRIFT * np.eye(count)])
        return nnls(rows, np.r_[wrench, np.zeros(count)], maxiter=50 * count)[0]

    def spin_per_impulse(self) -> float:
        """Return the most that one thruster's N s adds to the base's rate, at the start."""
        return float(norm(self.unit_effects[0, :, 3:] @ self.body.inverse_inertia[0]).max(initial=1e-12))

    @property
    def base_rate(self) -> Array:
        """How fast the base turns at each instant, in rad/s."""
        return norm(self.angular_velocity)

    @property
    def impulse(self) -> float:
        """The impulse of all thrusters together, in N s."""
        return float(self.thrust.sum() * self.step)

    def rotations(self) -> Array:
        """Return the rotations from base to world: the running product of each step's turn, taken by doubling."""
        turns = exp((self.angular_velocity[1:] + self.angular_velocity[:-1]) * self.step / 2)
        rotations = np.concatenate([EYE[None], turns])
        reach = 1
        while reach < len(rotations):
            rotations[reach:] = rotations[:-reach] @ rotations[reach:]
            reach *= 2
        return rotations

    def centre_motion(self, rotations: Array) -> tuple[Array, Array]:
        """Return the position and velocity of the centre of mass, in the world."""
        velocity = apply(rotations, self.momentum[:, 0]) / self.body.mass[:, None]
        return (np.cumsum(velocity, axis=0) - velocity / 2) * self.step, velocity

    def flown_plan(self) -> Plan:
        """Return the plan with the firings of this flight, brakes included. Crumbs of thrust are left out."""
        plan = self.plan
        thrust = np.where(self.thrust > _CRUMB * self.thrust.max(initial=0.0), self.thrust, 0.0)
        if not thrust.any():
            return Plan(plan.joints, plan.knots, plan.points)
        changes = np.r_[True, np.diff(thrust, axis=0).any(axis=1)]
        return Plan(plan.joints, plan.knots, plan.points, plan.thrusters, self.times[:-1][changes], thrust[changes])
