"""Likely causes of a misfit, from comparing sensors with each other. No mass property enters."""

import numpy as np

from spaceid_ros.estimation.dynamics.problem import Problem
from spaceid_ros.estimation.dynamics.shooting import Configuration
from spaceid_ros.model.spatial import Array, apply, log, norm, rms, transposed
from spaceid_ros.signals.robust import median
from spaceid_ros.signals.span import Span

_DEGREES = 180 / np.pi
_CALIBRATED = 0.4  # an error of the gyro's scale that the fit finds by itself, on a built robot
_MOST_SWING = 5.0  # times the radius of gyration
_FEWEST_POSES = 25  # for a median of their rates or of their swing
_HALF_BASELINE = 0.25  # s to either side, over which a pose is differenced
_BETTER_AXES = 0.7  # of the miss in the stated axes, under which the twist is in the other ones
_BETTER_FRD = 0.5  # the same for forward-right-down axes
_CLEAR_RATE = 1.25  # times the step between successive rates: a slower turning is lost in the noise
_IDEAL_SCALE_ERROR = 0.03  # of the gyro's scale, from which it is named on an ideal robot
_STEADY_RATIO = 0.3  # of the scale's error: ratios that scatter more show no single scale
_NEAR_DEGREES = 0.1  # of 180 / π, within which the ratio points to degrees
_FEWEST_RATES = 20  # readings of the gyro, to tell recoil from noise
_NO_RECOIL = 1.2  # times the white noise: a rate that varies by less shows no recoil


def diagnose(problem: Problem, span: Span) -> list[str]:
    """Return a sentence for each fault that the readings show."""
    drawn = Configuration(problem, span, problem.nominal)
    found = [
        _twist_axes(problem, span),
        _odometry_axes(drawn),
        _gyro_scale(drawn),
        _length_unit(drawn),
        _stuck_base(drawn),
        _unread_field(span),
    ]
    return [each for each in found if each]


def _pose_rates(span: Span, name: str) -> tuple[Array, Array, Array] | None:
    """Over about half a second each: the times, the pose's rate of change in world axes, and its orientation."""
    poses = span.readings.get(name)
    oriented = span.readings.get("orientation")
    if not poses or not oriented or len(poses) != len(oriented) or len(poses) < _FEWEST_POSES:
        return None
    times = span.clock[poses.node]
    stride = int(np.clip(_HALF_BASELINE / max(float(median(np.diff(times))), 1e-6), 1, len(times) // 4))
    early = slice(-2 * stride)
    late = slice(2 * stride, None)
    is_turn = name == "orientation"
    change = (
        log(poses.value[late] @ transposed(poses.value[early])) if is_turn else poses.value[late] - poses.value[early]
    )
    rates = change / np.maximum(times[late] - times[early], 1e-9)[:, None]
    return times[stride:-stride], rates, oriented.value[stride:-stride]


def _at(span: Span, name: str, values: Array, times: Array) -> Array:
    return np.column_stack([np.interp(times, span.clock[span.readings[name].node], axis) for axis in values.T])


def _twist_axes(problem: Problem, span: Span) -> str:
    stated = problem.settings.odometry.twist_frame
    for pose, twist in (("position", "linear_velocity"), ("orientation", "angular_velocity")):
        if twist in span.readings and (found := _pose_rates(span, pose)):
            times, rates, rotation = found
            given = _at(span, twist, span.readings[twist].value, times)
            misses = {"world": median(norm(given - rates)), "body": median(norm(apply(rotation, given) - rates))}
            other = "world" if stated == "body" else "body"
            if misses[other] < _BETTER_AXES * misses[stated]:
                return (
                    f"The odometry's twist agrees with its pose in {other} axes: set 'odometry.twist_frame: {other}'."
                )
    return ""


def _odometry_axes(drawn: Configuration) -> str:
    """An autopilot's body axes are ours turned by half a turn about x."""
    span = drawn.span
    if "gyro" not in span.readings or not (found := _pose_rates(span, "orientation")):
        return ""
    times, rates, rotation = found
    mount = drawn.mount("gyro")
    read = _at(span, "gyro", apply(mount.rotation, span.readings["gyro"].value) - mount.angular_velocity, times)
    seen = apply(transposed(rotation), rates)
    to_base = drawn.mount("orientation").rotation[0]
    if median(norm(seen * [1, -1, -1] @ to_base.T - read)) < _BETTER_FRD * median(norm(seen @ to_base.T - read)):
        return (
            "The odometry agrees with the gyro if its body axes are forward-right-down (FRD), as an autopilot's are. "
            "Convert it, or give 'odometry.frame' a link that is turned by π about x."
        )
    return ""


def _length_unit(drawn: Configuration) -> str:
    """The base swings about the centre of mass by no more than about the robot's size."""
    span = drawn.span
    if not (poses := span.readings.get("position")) or len(poses) < _FEWEST_POSES or span.firings:
        return ""
    line = np.vander(span.clock[poses.node] - span.clock[0], 2)
    swing = median(norm(poses.value - line @ np.linalg.lstsq(line, poses.value, rcond=None)[0]))
    if swing > _MOST_SWING * np.sqrt(drawn.problem.sizes[4] / drawn.problem.sizes[0]):
        return f"The odometry's position swings by {swing:.3g}, far more than this robot can. Is it in millimetres?"
    return ""


def _gyro_scale(drawn: Configuration) -> str:
    span = drawn.span
    if "gyro" not in span.readings or not (found := _pose_rates(span, "orientation")):
        return ""
    times, rates, _ = found
    read = norm(_at(span, "gyro", span.readings["gyro"].value, times))
    seen = norm(rates)
    quick = seen >= median(seen)
    ratios = read[quick] / np.maximum(seen[quick], 1e-12)
    ratio = float(median(ratios))
    if (
        median(seen) < _CLEAR_RATE * median(norm(np.diff(rates, axis=0)))
        or abs(ratio - 1) < (_CALIBRATED if drawn.problem.settings.tolerance.level else _IDEAL_SCALE_ERROR)
        or median(abs(ratios - ratio)) > _STEADY_RATIO * abs(ratio - 1)
        or drawn.mount("gyro").angular_velocity.any()
    ):
        return ""
    unit = " Is it in degrees per second?" if abs(ratio / _DEGREES - 1) < _NEAR_DEGREES else ""
    return f"The gyro reads {ratio:.3g} times the rate that the odometry's orientation shows.{unit}"


def _unread_field(span: Span) -> str:
    if span.firings_of("magnetorquers") and "magnetic_field" not in span.readings:
        return "The magnetorquers are on, but the magnetometer gives no reading that can be used. Is it in tesla?"
    return ""


def _stuck_base(drawn: Configuration) -> str:
    span = drawn.span
    gyro = span.readings.get("gyro")
    if not gyro or len(gyro) < _FEWEST_RATES or not span.excited.any():
        return ""
    rates = apply(drawn.mount("gyro").rotation, gyro.value)
    if rms(rates - rates.mean(axis=0)) < _NO_RECOIL * rms(np.diff(rates, axis=0)) / np.sqrt(2):
        return "The base does not recoil when the joints move or the thrusters fire. Is it fixed, or on the ground?"
    return ""
