"""Whether a fit explains its data.

The tuned disturbance and noise levels can absorb anything, so the test is on what they had to absorb. Up to what real
disturbances give, that is noise, and the covariance allows for it. Beyond, it is taken for an error in the model. Such
an error moves the estimate further than noise of the same size, by a factor that the residuals do not show.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from spaceid_ros.estimation.stretch import Fit
from spaceid_ros.model.spatial import Array, apply, norm, rms
from spaceid_ros.signals.channels import CHANNELS
from spaceid_ros.signals.robust import white_noise

_MISFIT_SHARE = 1e-3  # of the driven motion
_CAUTION = 3.0  # on the sigmas, for a model error that is too small to be called a misfit
_DRAG, _DRAG_SPIN = 0.1, 3.0  # in air, a quick spinner loses up to this part of its spin per radian; rad/s
_TABLE = 2e-3  # rad/s² and m/s² that an air bearing and its hoses may add
_CERTAIN = 9.0  # log likelihood, on top of what it takes to allow for a disturbance at all
_MOST_GATED = 0.25


@dataclass(frozen=True)
class Verdict:
    causes: list[str] = field(default_factory=list)  # empty where the model fits
    caution: float = 1.0  # a factor for the sigmas
    normalised_residual: float = 0.0
    outliers: Array = field(default_factory=lambda: np.zeros(0, int))  # per segment


class _Finding(NamedTuple):
    words: str
    unexplained: float
    driven: float  # the size of the motion, in the same unit
    allowed: float


class _Motion:
    """How lively the base's motion is: the yardsticks for what is unexplained."""

    def __init__(self, fit: Fit) -> None:
        path, span = fit.linearised.path, fit.linearised.stretch.span
        body, rate, inside = path.body, path.angular_velocity, span.steps > 0
        recoil = apply(body.mobility, body.joint_momentum - body.joint_momentum.mean(axis=0))
        self.turning = max(rms(norm(rate - rate.mean(axis=0))), rms(norm(recoil)), 1e-12)
        agility = rms(norm(np.diff(rate, axis=0)[inside[:-1]] / span.steps[inside, None]))
        self.pace = float(np.clip(agility / self.turning, 0.2, 100.0))  # 1/s
        self.agility = max(agility, self.turning * self.pace)
        self.radius = float(np.sqrt(np.mean(body.mean_moment / body.mass)))
        self.acceleration = self.agility * self.radius + rms(norm(span.wrench[:, :3, 0]) / body.mass)
        spin = norm(rate)
        self.drag = _DRAG * rms(spin**2 / (spin + _DRAG_SPIN) * norm(body.momentum(rate)) / body.mean_moment)

    def size(self, unit: str) -> float:
        angular = {"/s": self.turning, "/s²": self.agility}.get(unit.lstrip("radm"), self.turning / self.pace)
        return angular * (1.0 if unit.startswith("rad") else self.radius)


def judge(fit: Fit, evidence: dict[str, float]) -> Verdict:
    """`evidence` is that for each kind of disturbance; see `Disturbance`."""
    span, motion = fit.linearised.stretch.span, _Motion(fit)
    shares: dict[str, float] = {}
    caution = 1.0
    for words, unexplained, driven, allowed in (*_disturbances(fit, evidence, motion), *_strays(fit, motion)):
        share = unexplained / driven
        if unexplained > allowed:
            caution = _CAUTION
            if share > _MISFIT_SHARE:
                shares[words] = max(share, shares.get(words, 0.0))
    causes = [
        f"{words}, by {share:.1%} of the driven motion." if share < 1 else f"{words}."
        for words, share in shares.items()
    ]
    normalised, outliers = [np.zeros(0)], np.zeros(len(span), int)
    for name, (sigma, scale, kept, _) in fit.trust.items():
        readings = span.readings[name]
        declared = np.isfinite(readings.sigma).any()
        normalised.append((fit.errors[name] / (sigma * (1.0 if declared else scale)))[kept].ravel())
        lasting, correlation = _lasting(
            fit.errors[name][kept] / (sigma * scale)[kept], span.segment[readings.node[kept]]
        )
        strength = min(lasting**2 / 3 * len(kept) / len(span), 1.0)  # against the noise that the fit allowed for
        caution = max(caution, np.sqrt(1 + 2 * strength / (1 - correlation)))
        outliers += np.bincount(span.segment[readings.node[~kept]], minlength=len(span))
        if len(kept) > 100 and (~kept).mean() > _MOST_GATED:
            causes.append(f"{(~kept).mean():.0%} of the {name.replace('_', ' ')} readings are outliers.")
    return Verdict(causes, caution, rms(np.concatenate(normalised)), outliers)


def _disturbances(fit: Fit, evidence: dict[str, float], motion: _Motion) -> Iterator[_Finding]:
    problem, span, step = fit.linearised.problem, fit.linearised.stretch.span, fit.step
    table, allowed = _TABLE * problem.settings.table.enabled, problem.settings.disturbance
    if evidence["torque"] > _CERTAIN:
        words = "The angular momentum changes without thrust to explain it"
        yield _Finding(words, rms(norm(step.pushes[:, :3])), motion.agility, max(allowed.angular, table, motion.drag))
    if evidence["force"] > _CERTAIN:
        words = "The linear momentum changes without thrust to explain it"
        yield _Finding(words, rms(norm(step.pushes[:, 3:])), motion.acceleration, max(allowed.linear, table))
    if evidence["slip"] > _CERTAIN:
        attitude = problem.blocks["attitude"]
        slips = norm(np.where(fit.linearised.loose[:, attitude], 0.0, step.jumps[:, attitude]))
        seconds = float(np.median(span.durations))
        is_sparse = max(map(len, fit.errors.values())) < 2 * len(span)  # the path between samples is then a guess
        sparse = motion.turning * (motion.pace * seconds) ** 4 / 20 * is_sparse
        words = "The base's pose moves otherwise than its rates say"
        yield _Finding(words, rms(slips) / seconds, motion.turning, max(allowed.angular / motion.pace, table, sparse))


def _strays(fit: Fit, motion: _Motion) -> Iterator[_Finding]:
    span = fit.linearised.stretch.span
    for name, (sigma, _, kept, _) in fit.trust.items():
        readings, driven = span.readings[name], motion.size(CHANNELS[name].unit)
        noise = rms(norm(sigma)) if np.isfinite(readings.sigma).any() else 0.0
        lasting, _ = _lasting(fit.errors[name][kept], span.segment[readings.node[kept]])
        wander = noise * (0.5 if name == "gyro" else 2.0)  # a filtered pose may err slowly by all of its noise
        words = f"The {name.replace('_', ' ')} readings stray from the model"
        yield _Finding(words, lasting, driven, max(wander, driven * max(motion.drag / motion.agility, 1e-5)))
        if readings.value.ndim == 2 and len(readings) > 20:  # the prediction itself may be no better than noise
            own = np.linalg.norm(white_noise((np.cumsum(span.steps) - span.steps)[readings.node], readings.value))
            variation = rms(norm(readings.value[kept] - readings.value[kept].mean(axis=0)))
            yield _Finding(words, rms(norm(fit.errors[name][kept])), driven, max(10 * noise, 10 * own, variation / 5))


def _lasting(errors: Array, segment: Array) -> tuple[float, float]:
    """The size of the part of the residuals that carries over from one segment to the next, and their correlation.

    Both are 0 where that may be chance.
    """
    _, firsts, counts = np.unique(segment, return_index=True, return_counts=True)
    if len(firsts) < 6:
        return 0.0, 0.0
    means = np.add.reduceat(errors, firsts) / counts[:, None]
    carried, total = np.sum(means[1:] * means[:-1]), np.sum(means**2)
    if carried <= total * max(0.4, 4.5 / np.sqrt(means.size)):
        return 0.0, 0.0
    return float(np.sqrt(carried / len(means))), min(float(carried / total), 0.95)
