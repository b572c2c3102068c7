"""The base's motion that momentum predicts over every segment at once, and its derivatives.

Within a segment the base turns little, so its attitude is found by fixed-point iteration on whole arrays:
φ = ∫ J⁻¹(φ) ω dt, with ω = W (Rᵀ L − L_joints).

A name that starts with `d_` is a derivative, (nodes, 3, columns), by the segment's start state and then its pushes.
"""

import numpy as np

from spaceid_ros.estimation import surroundings
from spaceid_ros.estimation.problem import PUSHES, Problem
from spaceid_ros.model import inertial
from spaceid_ros.model.momentum import Centroidal, terms_of
from spaceid_ros.model.spatial import EYE, Array, apply, cross, exp, log, skew, transposed
from spaceid_ros.signals.span import Span

_TOLERANCE, _MOST_SWEEPS = 1e-9, 25


class Trajectory:
    """From each segment's start state in `knots`, under its disturbance in `pushes`.

    The angular push is a torque over the robot's mean moment. A torque in N m would reward a fit for shrinking the
    inertia, since a lighter robot needs less of it.
    """

    def __init__(self, problem: Problem, span: Span, knots: Array, pushes: Array) -> None:
        self.problem, self.span, self.knots, self.pushes = problem, span, knots, pushes
        self.columns = problem.size + PUSHES
        self.terms = terms_of(span.basis, self.held("bodies"))
        self.body = Centroidal(self.terms, problem.settings.table.enabled)
        self.centre = self.body.centre * self.body.free_axes
        self.centre_velocity = self.body.centre_velocity * self.body.free_axes
        self._thrusting = bool(span.wrench.any())
        self._integrate()

    def held(self, block: str, nodes: Array | slice = slice(None)) -> Array:
        """A block of the start state of each node's segment."""
        return self.knots[:, self.problem.blocks[block]][self.span.segment[nodes]]

    def _integrate(self) -> None:
        span, body, settings = self.span, self.body, self.problem.settings
        elapsed, pushes = span.elapsed[:, None], self.pushes[span.segment]
        self._moment = body.mean_moment[span.firsts][span.segment, None]
        start = exp(self.knots[:, self.problem.blocks["attitude"]])[span.segment]
        coasting = self.held("momentum") + self._moment * pushes[:, :3] * elapsed
        cruising = self.held("velocity") + pushes[:, 3:] * elapsed
        if settings.table.enabled:
            cruising += self.held("tilt") * elapsed
        self.momentum, self.velocity, self.rotation = coasting, cruising, start
        loaded = bool(settings.table.enabled or settings.orbit.rate)
        turn, self._sweeps = np.zeros_like(coasting), 0
        while True:
            if self._thrusting:
                self._impulse, self._kick = self._thrust(span.wrench @ self._gains()[:, :, None])
                self.momentum = coasting + span.accumulated(self._impulse[:, :, 0])
                self.velocity = cruising + span.accumulated(self._kick[:, :, 0])
            elif loaded:
                self.momentum, self.velocity = coasting, cruising
            if loaded and self._sweeps:
                load = self._load()
                self.momentum = self.momentum + span.trapezoid(load.torque)
                self.velocity = self.velocity + span.trapezoid(load.acceleration)
            if loaded:
                self.position = self.held("position") + span.trapezoid(self.velocity)
            self.angular_velocity = rate = body.angular_velocity(apply(transposed(self.rotation), self.momentum))
            across = cross(turn, rate)
            series = 1 / 12 + np.einsum("ni,ni->n", turn, turn)[:, None] / 720
            previous, turn = turn, span.integral(rate + across / 2 + series * cross(turn, across))
            self._sweeps += 1
            turn = np.clip(turn, -2.0, 2.0)  # only data that fit no robot come this far
            self.rotation = start @ exp(turn)
            if self._sweeps >= _MOST_SWEEPS or (abs(turn - previous).max() < _TOLERANCE and self._sweeps > loaded):
                break
        self.position = self.held("position") + span.trapezoid(self.velocity)

    def _gains(self) -> Array:
        ones = np.ones((len(self.terms), 1))
        return np.hstack([ones, self.held("gains")]) if "gains" in self.problem.blocks else ones

    def _thrust(self, wrench: Array) -> tuple[Array, Array]:
        """What body wrenches, (nodes, 6, k), add to the angular momentum and to the velocity over each interval."""
        force = wrench[:-1, :3] * self.body.free_axes[:, None]
        torque = wrench[:-1, 3:] - skew((self.centre[1:] + self.centre[:-1]) / 2) @ force
        self._swept = (self.rotation[1:] + self.rotation[:-1]) * (self.span.steps[:-1, None, None] / 2)
        return self._swept @ torque, self._swept @ force / self.body.mass[:-1, None, None]

    def _load(self) -> surroundings.Load:
        settings = self.problem.settings
        if settings.orbit.rate:
            return surroundings.tides(settings.orbit, self.span.clock, self.body, self.rotation, self.position)
        self._drag = surroundings.unit_drag(self.body, self.rotation, self.angular_velocity, self.velocity)
        return surroundings.Load(*(apply(each, self.held("drag")) for each in self._drag))

    def differentiate(self, rate_offset: Array | float = 0.0) -> None:
        """Work out the `d_` arrays. Tides and drag are weak, so how they vary with the state is left out.

        How the inertials matter is taken at the predicted angular velocity plus `rate_offset`.
        """
        span, body, blocks = self.span, self.body, self.problem.blocks
        basis, mass, free = span.basis[:, :, :-1], body.mass[:, None, None], body.free_axes[:, None]
        self.d_centre = free * (basis[:, 1:4] - body.centre[:, :, None] * basis[:, :1]) / mass  # these two: by π only
        self.d_centre_velocity = free * (basis[:, 10:13] - body.centre_velocity[:, :, None] * basis[:, :1]) / mass
        self._d_held_momentum = body.momentum_sensitivity(self.angular_velocity + rate_offset) @ basis

        # Few of the columns reach the attitude, and the sweeps below carry only those.
        turning = np.flatnonzero(
            np.r_[self.problem.mask("attitude", "momentum", "gains", "drag", "bodies"), [1] * 3, [0] * 3]
        )
        d_momentum, d_velocity = self._direct_effects()
        direct, d_turn = d_momentum.take(turning, axis=2), np.zeros((len(mass), 3, len(turning)))
        own = slice(-3 - basis.shape[2], -3)
        mobility = body.mobility @ transposed(self.rotation)
        by_bodies, gyroscopic = body.mobility @ self._d_held_momentum, skew(self.momentum)
        d_turn[:, :, :3], total = EYE, direct
        for sweep in range(sweeps := max(2, min(self._sweeps - 2, 8)) + 1):
            if self._thrusting:
                total = direct - span.accumulated(skew(self._impulse[:, :, 0] / 2) @ (d_turn[1:] + d_turn[:-1]))
            d_rate = mobility @ (total + gyroscopic @ d_turn)
            d_rate[:, :, own] -= by_bodies
            if sweep < sweeps - 1:
                d_turn = span.trapezoid(self.rotation @ d_rate)
                d_turn[:, :, :3] += EYE
        if self._thrusting:
            d_velocity[:, :, turning] -= span.accumulated(skew(self._kick[:, :, 0] / 2) @ (d_turn[1:] + d_turn[:-1]))
        d_momentum[:, :, turning] = total
        self.d_momentum, self.d_velocity = d_momentum, d_velocity
        self.d_attitude, self.d_angular_velocity = np.zeros((2, *d_momentum.shape))
        self.d_attitude[:, :, turning], self.d_angular_velocity[:, :, turning] = d_turn, d_rate
        if self._thrusting or "drag" in blocks:
            self.d_position = span.trapezoid(d_velocity)
        else:
            self.d_position = np.zeros_like(d_velocity)
            self.d_position[:, :, blocks["velocity"]] = span.elapsed[:, None, None] * EYE
            self.d_position[:, :, -3:] = span.elapsed[:, None, None] ** 2 / 2 * EYE
        self.d_position[:, :, blocks["position"]] = EYE

    def _direct_effects(self) -> tuple[Array, Array]:
        """The derivatives of momentum and velocity at a fixed attitude."""
        span, blocks, bodies = self.span, self.problem.blocks, self.problem.bodies
        d_momentum, d_velocity = np.zeros((2, len(self.terms), 3, self.columns))
        elapsed = span.elapsed[:, None, None]
        d_momentum[:, :, blocks["momentum"]] = d_velocity[:, :, blocks["velocity"]] = EYE
        d_momentum[:, :, -6:-3], d_velocity[:, :, -3:] = self._moment[:, :, None] * elapsed * EYE, elapsed * EYE
        if self.pushes[:, :3].any():
            d_log_moment = self.body.log_moment_sensitivity(span.firsts)[:, None] @ span.basis[span.firsts, :10, :-1]
            d_momentum[:, :, bodies] = (
                (self.pushes[:, :3, None] * d_log_moment)[span.segment] * self._moment[:, :, None] * elapsed
            )
        if self._thrusting:
            kick, mass = self._kick[:, :, 0], self.body.mass[:-1, None, None]
            d_lever = self.rotation @ self.d_centre
            d_momentum[:, :, bodies] += span.accumulated(skew(kick) * mass / 2 @ (d_lever[1:] + d_lever[:-1]))
            d_velocity[:, :, bodies] = -span.accumulated(kick[:, :, None] / mass * span.basis[:-1, :1, :-1])
            if "gains" in blocks:
                impulse, kicks = self._thrust(span.wrench[:, :, 1:])
                d_momentum[:, :, blocks["gains"]], d_velocity[:, :, blocks["gains"]] = map(
                    span.accumulated, (impulse, kicks)
                )
        if "drag" in blocks:
            d_velocity[:, :, blocks["tilt"]] = elapsed * EYE
            d_momentum[:, :, blocks["drag"]], d_velocity[:, :, blocks["drag"]] = map(span.trapezoid, self._drag)
        return d_momentum, d_velocity

    def ends(self, typical: Array) -> tuple[Array, Array]:
        """The state at each segment's end, and its derivative: (segments, size, columns).

        Rates of drift are relative to the `typical` π.
        """
        problem, blocks, lasts = self.problem, self.problem.blocks, self.span.lasts
        ends = self.knots.copy()
        d_ends = np.tile(np.eye(problem.size, self.columns), (len(ends), 1, 1))
        ends[:, blocks["attitude"]], d_ends[:, blocks["attitude"]] = log(self.rotation[lasts]), self.d_attitude[lasts]
        for name in ("momentum", "position", "velocity"):
            ends[:, blocks[name]], d_ends[:, blocks[name]] = (
                getattr(self, name)[lasts],
                getattr(self, f"d_{name}")[lasts],
            )
        if "target_spin" in blocks:
            attitude, spin, centre, velocity = (
                blocks[f"target_{n}"] for n in ("attitude", "spin", "centre", "velocity")
            )
            durations = self.span.durations[:, None]
            turn = exp(durations * ends[:, spin])
            ends[:, attitude] = log(turn @ exp(ends[:, attitude]))
            ends[:, centre] += durations * ends[:, velocity]
            d_ends[:, attitude, attitude], d_ends[:, attitude, spin] = turn, durations[:, :, None] * (turn + EYE) / 2
            d_ends[:, centre, velocity] = durations[:, :, None] * EYE
        if "drift" in blocks:
            effect = self._drift_effect(typical)
            ends += apply(effect, self.knots[:, blocks["drift"]])
            d_ends[:, :, blocks["drift"]] += effect
        return ends, d_ends

    def _drift_effect(self, typical: Array) -> Array:
        """How each drift rate changes the end state. Mass that leaves the base does not change the base's velocity.

        The rates are relative: of the mass, of the whole inertia, of the centre, and of the inertia's shape.
        The clock of the drift runs only while something moves or fires, so a robot at rest forgets nothing.
        """
        problem, blocks, lasts = self.problem, self.problem.blocks, self.span.lasts
        base = problem.body(problem.robot.base_link)
        own = slice(base.start - problem.bodies.start, base.stop - problem.bodies.start)
        linear = typical[own]
        values = inertial.to_values(linear)
        by_rate = np.diag(inertial.sizes(values))[:, [0, 4, 1, 2, 3, 5, 6, 7, 8, 9]]
        by_rate[4:, 1] = values[4:]
        change = np.linalg.solve(inertial.values_jacobian(linear), by_rate)
        rotation, d_centre = self.rotation[lasts], self.d_centre[lasts][:, :, own]
        d_swing = skew(self.angular_velocity[lasts]) @ d_centre + self.d_centre_velocity[lasts][:, :, own]
        effect = np.zeros((len(lasts), problem.size, 10))
        effect[:, base] = np.eye(10)
        effect[:, blocks["momentum"]] = rotation @ self._d_held_momentum[lasts][:, :, own]
        effect[:, blocks["position"]], effect[:, blocks["velocity"]] = rotation @ d_centre, rotation @ d_swing
        return effect @ change * (self.span.durations * self.span.excited)[:, None, None]
