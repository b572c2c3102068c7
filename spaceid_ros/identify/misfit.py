"""Whether a fit explains its data.

The tuned disturbance and noise levels can absorb anything, so the test is on what they had to absorb: it must be small
beside the motion that the joints and thrusters cause, or else no more than drag and other real disturbances give.
"""

from dataclasses import dataclass, field

import numpy as np

from spaceid_ros.identify.stretch import Fit
from spaceid_ros.model.spatial import Array, apply, norm, rms
from spaceid_ros.signals.channels import CHANNELS

_TOLERATED = 0.003  # of the driven motion
_DRAG = 0.05  # of the gyroscopic acceleration, which grows as air drag does
_TABLE = (2e-3, 2e-3)  # rad/s² and m/s² that an air bearing and its hoses may add
_MOST_GATED = 0.25
_LEAST_DOUBT, _DOUBT_PER_UNEXPLAINED = 0.25, 5.0
_WORDS = {
    "torque": "The angular momentum changes in a way that no thruster explains",
    "force": "The linear momentum changes in a way that no thruster explains",
    "slip": "The base's pose moves in a way that its rates do not explain",
}


@dataclass(frozen=True)
class Verdict:
    causes: list[str] = field(default_factory=list)  # empty where the model fits
    doubt: float = 0.0  # how far off, over its size, any value may then be
    normalised_residual: float = 0.0
    outliers: Array = field(default_factory=lambda: np.zeros(0, int))  # per segment


def judge(fit: Fit, levels: dict[str, float]) -> Verdict:
    path, span = fit.linearised.path, fit.linearised.stretch.span
    settings, body = path.problem.settings, path.body
    radius = float(np.sqrt(np.mean(body.mean_moment / body.mass)))
    inside = span.steps > 0
    rate = path.angular_velocity
    agility = rms(norm(np.diff(rate, axis=0)[inside[:-1]] / span.steps[inside, None]))
    thrust = rms(norm(span.wrench[:, :3, 0]) / body.mass)
    turning = max(rms(norm(rate - rate.mean(axis=0))), rms(norm(apply(body.mobility, body.joint_momentum - body.joint_momentum.mean(0)))))
    pace = float(np.clip(agility / max(turning, 1e-12), 0.2, 100.0))  # 1/s
    agility = max(agility, turning * pace)
    gyroscopic = rms(norm(rate) * norm(body.momentum(rate)) / body.mean_moment)
    floor = _TABLE if settings.table.enabled else (0.0, 0.0)

    found: dict[str, tuple[float, float, float]] = {}  # words → unexplained, the scale of the motion, the tolerated
    sizes = {
        "torque": (fit.step.pushes[:, :3], agility, max(settings.disturbance.angular, floor[0], _DRAG * gyroscopic)),
        "force": (fit.step.pushes[:, 3:], agility * radius + thrust, max(settings.disturbance.linear, floor[1])),
        "slip": (_slip_rates(fit), turning, settings.disturbance.angular / pace),
    }
    for kind, (values, scale, allowed) in sizes.items():
        if levels[kind]:
            found[_WORDS[kind]] = rms(norm(values)), scale, allowed
    scales = {"rad/s": turning, "rad": turning / pace, "m/s": turning * radius, "m": turning * radius / pace, "m/s²": agility * radius}
    squares, outliers = [np.zeros(0)], np.zeros(len(span), int)
    causes = []
    for name, (sigma, scale, kept) in fit.trust.items():
        readings, label = span.readings[name], name.replace("_", " ")
        declared = np.isfinite(readings.sigma).any()
        squares.append((fit.errors[name] / (sigma * (1.0 if declared else scale)))[kept].ravel())
        outliers += np.bincount(span.segment[readings.node[~kept]], minlength=len(span))
        if len(kept) > 20 and (~kept).mean() > _MOST_GATED:
            causes.append(f"{(~kept).mean():.0%} of the {label} readings are outliers.")
        if lasting := _lasting(fit.errors[name][kept], span.segment[readings.node[kept]]):
            allowed = max(2 * rms(norm(sigma)) * declared, _DRAG * gyroscopic / agility * scales[CHANNELS[name].unit] if agility else 0.0)
            found[f"The {label} readings stray from the model"] = lasting, scales[CHANNELS[name].unit], allowed
    worst = 0.0
    for words, (unexplained, scale, allowed) in found.items():
        share = unexplained / max(scale, 1e-300)
        if DEBUG:
            print(f"   {words[:40]:40} {unexplained:.2e} share {share:.2e} over allowed {unexplained / max(allowed, 1e-30):.2f}")
        if share > _TOLERATED and unexplained > allowed:
            causes.append(f"{words}: by {share:.1%} of the driven motion." if share < 1 else f"{words}.")
            worst = max(worst, share)
    return Verdict(causes, max(_LEAST_DOUBT, _DOUBT_PER_UNEXPLAINED * worst), rms(np.concatenate(squares)), outliers)


DEBUG = False


def _slip_rates(fit: Fit) -> Array:
    linearised = fit.linearised
    attitude = linearised.problem.blocks["attitude"]
    jumps = np.where(linearised.loose[:, attitude], 0.0, fit.step.jumps[:, attitude])
    return jumps / np.maximum(linearised.stretch.span.durations, np.median(linearised.stretch.span.durations))[:, None]


def _lasting(errors: Array, segment: Array) -> float:
    """The size of the part of the residuals that carries over from one segment to the next; 0 if that may be chance."""
    _, firsts, counts = np.unique(segment, return_index=True, return_counts=True)
    if len(firsts) < 6:
        return 0.0
    means = np.add.reduceat(errors, firsts) / counts[:, None]
    carried, total = np.sum(means[1:] * means[:-1]), np.sum(means**2)
    return float(np.sqrt(carried / len(means))) if carried > total * max(0.5, 4 / np.sqrt(means.size)) else 0.0
