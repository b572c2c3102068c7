"""Manoeuvres that may be scaled, and their scaling to the limits."""

from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from spaceid_ros.control.plan import Plan
from spaceid_ros.estimation.dynamics.problem import Problem
from spaceid_ros.model.spatial import Array, norm
from spaceid_ros.planning.envelope import Envelope
from spaceid_ros.planning.flight import Flight

_FINE_STEPS = 8  # to a span at least
_LONGEST_FINE_STEP = 0.5  # s
_BETWEEN_STEPS = 0.99  # of the base's rate limit, since a peak may lie between two instants
_MOST_SCALINGS = 60  # before a manoeuvre is given up
_XU_SWING = np.radians(30)
_XU_SPANS = 16  # for each joint's swing
_AIM = 0.998  # of a limit, so that a scaling ends inside it
_MOST_SHRINKING = 0.7  # in one scaling, since the base's rate is not linear in the swing
_NOTABLE = 0.1  # of the base's rate limit: joints or thrust that add less to the peak need not give way


@dataclass(frozen=True, eq=False)
class Manoeuvre:
    """A plan as swings about the start pose, on evenly spaced knots."""

    duration: float
    swing: Array  # (spans + 1, joints): control points, from the start pose
    thrust: Array  # (spans, thrusters)
    braking: Array  # (spans,): see `Flight`

    def plan(self, envelope: Envelope) -> Plan:
        """Return the plan, without the brakes' firings."""
        knots = np.linspace(0.0, self.duration, len(self.swing))
        return Plan(envelope.joints, knots, envelope.start + self.swing, envelope.thrusters, knots[:-1], self.thrust)

    def flight(self, problem: Problem, envelope: Envelope, steps: int = 0) -> Flight:
        """Return the manoeuvre's flight, by default in steps that are fine enough to judge it by."""
        steps = steps or _FINE_STEPS * ceil(self.duration / len(self.braking) / _FINE_STEPS / _LONGEST_FINE_STEP)
        return Flight(problem, self.plan(envelope), steps, self.braking)


def within_limits(manoeuvre: Manoeuvre, problem: Problem, envelope: Envelope, grow: bool = False) -> Manoeuvre:
    """Return a manoeuvre scaled down until it keeps every limit.

    With `grow`, each joint and the thrust first go up to their own.
    """

    def thrust_strain(flight: Flight) -> float:
        return max(flight.impulse / envelope.impulse, flight.thrust.max() / envelope.thrust) if flight.impulse else 0.0

    strain = envelope.joint_strain(manoeuvre.plan(envelope)).max(axis=0) * (1 + 1e-3)
    manoeuvre = replace(manoeuvre, swing=manoeuvre.swing / np.maximum(strain, 1e-12 if grow else 1.0))
    if grow:  # no joint alone may turn the base too fast, or the others would have to shrink with it
        coasting = replace(manoeuvre, thrust=0 * manoeuvre.thrust, braking=np.zeros_like(manoeuvre.braking))
        alone = (replace(coasting, swing=manoeuvre.swing * own) for own in np.eye(len(strain)))
        rates = np.array([each.flight(problem, envelope, 2).base_rate.max() for each in alone])
        manoeuvre = replace(manoeuvre, swing=manoeuvre.swing / np.maximum(rates / envelope.base_rate, 1.0))
    if grow and manoeuvre.thrust.any():
        manoeuvre = replace(manoeuvre, thrust=manoeuvre.thrust / thrust_strain(manoeuvre.flight(problem, envelope)))
    for _ in range(_MOST_SCALINGS):
        flight = manoeuvre.flight(problem, envelope)
        turning = flight.base_rate.max() / (_BETWEEN_STEPS * envelope.base_rate)
        burning = thrust_strain(flight)
        if max(turning, burning) <= 1:
            return manoeuvre
        # Only what adds to the fastest turning is made to give way.
        peak = flight.base_rate.argmax()
        shrink = np.clip(_AIM / max(turning, 1e-12), _MOST_SHRINKING, 1.0)
        recoil = flight.body.angular_velocity(np.zeros(3))[peak]
        by_joints, by_thrust = (
            norm(np.array([recoil, flight.angular_velocity[peak] - recoil])) > _NOTABLE * envelope.base_rate
        )
        swing = shrink if by_joints else 1.0
        thrust = min(shrink if by_thrust else 1.0, _AIM / max(burning, 1e-12))
        manoeuvre = replace(manoeuvre, swing=manoeuvre.swing * swing, thrust=manoeuvre.thrust * thrust)
    raise np.linalg.LinAlgError("the manoeuvre cannot be scaled to its limits")


def xu_schedule(problem: Problem, envelope: Envelope, duration: float) -> Manoeuvre:
    """Return Xu et al.'s schedule: each thruster in turn with the joints locked, then each joint in turn to ±30°.

    The next thruster is the one that leaves the least spin, and a brake follows the last.
    A wheel swings as far as it can.
    """
    count = len(envelope.thrusters)
    moving = np.flatnonzero(envelope.moving)
    burns = count + max(count // 3, 1) if count else 0
    spans = burns + _XU_SPANS * len(moving)
    swing = np.zeros((spans + 1, len(envelope.joints)))
    thrust = np.zeros((spans, count))
    wave = np.sin(np.linspace(0, 2 * np.pi, _XU_SPANS - 3))  # with two more zeros at each end, no two joints overlap
    for turn, joint in enumerate(moving):
        swing[burns + _XU_SPANS * turn + 2 :][: len(wave), joint] = wave
    manoeuvre = Manoeuvre(duration, swing, thrust, (np.arange(spans) >= count) & (np.arange(spans) < burns))
    flight = manoeuvre.flight(problem, envelope)
    amplitudes = np.where(envelope.is_wheel, envelope.velocity * duration, _XU_SWING)
    swing *= amplitudes / max(abs(flight.plan.positions(flight.times) - envelope.start).max(), 1e-12)
    spin = np.zeros(3)
    waiting = list(range(count))
    push = min(envelope.thrust, envelope.base_rate / flight.spin_per_impulse() * spans / duration) if count else 0.0
    for span in range(count):
        chosen = waiting.pop(int(norm(spin + flight.unit_effects[0, waiting, 3:]).argmin()))
        spin = spin + flight.unit_effects[0, chosen, 3:]
        thrust[span, chosen] = push
    return within_limits(manoeuvre, problem, envelope)
