"""First values for the states of new segments, read straight off the sensors."""

import numpy as np

from spaceid_ros.estimation import surroundings
from spaceid_ros.estimation.problem import Problem
from spaceid_ros.model.momentum import Centroidal, terms_of
from spaceid_ros.model.spatial import EYE, Array, apply, exp, log, norm, transposed
from spaceid_ros.signals.robust import median, running_median
from spaceid_ros.signals.span import Readings, Span, unpacked


def seeded(problem: Problem, span: Span, before: Array, restart: bool, new_target: bool) -> Array:
    """A knot for each segment of an unbroken span that follows the state `before`.

    Each segment is made to agree with its own data under the present inertials, however wrong those are. The
    fit's first step is then close to the papers' linear least squares.
    """
    blocks = problem.blocks
    knots = np.tile(before, (len(span), 1))
    times = span.clock[span.firsts]
    body = Centroidal(terms_of(span.basis, before[problem.bodies]), problem.settings.table.enabled)
    rates = _base_rates(problem, span, before)
    attitude = np.tile(exp(before[blocks["attitude"]]), (len(span), 1, 1))
    for index, turn in enumerate(exp(rates[:-1] * span.durations[:-1, None])):
        attitude[index + 1] = attitude[index] @ turn
    rotation = attitude[span.segment] @ exp(rates[span.segment] * span.elapsed[:, None])
    if seen := span.readings.get("orientation"):
        measured = _to_world(problem, span, seen) @ seen.value @ transposed(unpacked(seen.mount).rotation)
        misses = measured @ transposed(rotation[seen.node])
        overall = _middle(misses[:5]) if restart else EYE
        wander = running_median(log(misses @ overall.T), 5) * (len(seen) >= 5)
        correction = exp(np.column_stack([np.interp(span.firsts, seen.node, axis) for axis in wander.T])) @ overall
        attitude, rotation = correction @ attitude, correction[span.segment] @ rotation
    knots[:, blocks["attitude"]] = log(attitude)
    momentum = apply(rotation, body.momentum(rates[span.segment]))
    knots[:, blocks["momentum"]] = np.add.reduceat(momentum, span.firsts) / span.lengths[:, None]
    position, velocity = before[blocks["position"]], before[blocks["velocity"]]
    if restart:
        position, velocity = _centre_motion(problem, span, rotation, body.centre)
    knots[:, blocks["position"]], knots[:, blocks["velocity"]] = (
        position + np.outer(times - times[0], velocity),
        velocity,
    )
    if "target_spin" in blocks:
        _seed_target(problem, span, knots, rotation, body.centre, new_target)
    if not restart:
        own = problem.mask("attitude", "momentum", "position", "velocity")
        knots[0, own] = before[own] if len(span) == 1 else np.where(problem.mask("momentum"), knots[0], before)[own]
    return knots


def _to_world(problem: Problem, span: Span, readings: Readings) -> Array:
    orbit = problem.settings.orbit
    return surroundings.frame_rotation(orbit, span.clock[readings.node]) if orbit.rate else EYE


def _middle(rotations: Array) -> Array:
    """The rotation that is nearest to all the others."""
    return rotations[norm((rotations[:, None] - rotations).reshape(len(rotations), -1, 9)).sum(axis=1).argmin()]


def measured_rates(problem: Problem, span: Span, state: Array) -> tuple[Array, Array]:
    """The nodes at which the best sensor that there is shows the base's angular velocity, and that velocity."""
    readings = span.readings
    spun = readings.get("gyro") or (
        problem.settings.odometry.twist_frame == "body" and readings.get("angular_velocity")
    )
    if spun:
        mount = unpacked(spun.mount)
        bias = state[problem.blocks["gyro_bias"]] if "gyro" in readings and "gyro_bias" in problem.blocks else 0.0
        return spun.node, apply(mount.rotation, spun.value - bias) - mount.angular_velocity
    if (seen := readings.get("orientation") or readings.get("camera_orientation")) and len(seen) > 1:
        own = seen.value if "orientation" in readings else transposed(seen.value)
        base, steps = own @ transposed(unpacked(seen.mount).rotation), np.diff(span.clock[seen.node])
        return seen.node[:-1], log(transposed(base[:-1]) @ base[1:]) / np.maximum(steps, 1e-9)[:, None]
    return np.zeros(0, int), np.zeros((0, 3))


def _base_rates(problem: Problem, span: Span, before: Array) -> Array:
    """The base's mean angular velocity in each segment."""
    nodes, rates = measured_rates(problem, span, before)
    if not len(nodes):
        return np.zeros((len(span), 3))
    if len(rates) > 2 * len(span):
        rates = running_median(rates, 5)
    segment = span.segment[nodes]
    present, firsts, counts = np.unique(segment, return_index=True, return_counts=True)
    means = np.add.reduceat(rates, firsts) / counts[:, None]
    return np.column_stack([np.interp(np.arange(len(span)), present, axis) for axis in means.T])


def _centre_motion(problem: Problem, span: Span, rotation: Array, centre: Array) -> tuple[Array, Array]:
    """Roughly where the robot's centre of mass starts, and its velocity."""
    position, velocity = np.zeros((2, 3))
    if moving := span.readings.get("linear_velocity"):
        in_body = problem.settings.odometry.twist_frame == "body"
        axes = rotation[moving.node] @ unpacked(moving.mount).rotation if in_body else _to_world(problem, span, moving)
        velocity = median(apply(axes, moving.value))
    if placed := span.readings.get("position"):
        times = span.clock[placed.node, None] - span.clock[0]
        places = apply(_to_world(problem, span, placed), placed.value)
        places += apply(rotation[placed.node], centre[placed.node] - unpacked(placed.mount).position)
        if len(placed) > 1:
            velocity = median(np.diff(places, axis=0) / np.diff(times, axis=0))
        position = median(places - times * velocity)
    return position, velocity


def _seed_target(problem: Problem, span: Span, knots: Array, rotation: Array, centre: Array, new: bool) -> None:
    attitude, spin, place, velocity, offset = (
        problem.blocks[f"target_{name}"] for name in ("attitude", "spin", "centre", "velocity", "offset")
    )
    if new:
        knots[:, spin] = knots[:, offset] = 0.0
        knots[:, velocity] = knots[0, problem.blocks["velocity"]]
        if seen := span.readings.get("camera_orientation"):
            first = seen.select(slice(5))
            knots[:, attitude] = log(_middle(rotation[first.node] @ unpacked(first.mount).rotation @ first.value))
        if seen := span.readings.get("camera_position"):
            mount = unpacked(seen.mount)
            sight = apply(rotation[seen.node], mount.position - centre[seen.node] + apply(mount.rotation, seen.value))
            knots[:, place] = knots[0, problem.blocks["position"]] + median(sight[:5])
    times = (span.clock[span.firsts] - span.clock[0])[:, None]
    knots[:, attitude] = log(exp(times * knots[:, spin]) @ exp(knots[:, attitude]))
    knots[:, place] += times * knots[:, velocity]
