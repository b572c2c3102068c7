"""The test for a misfit: whether any robot within reason explains the data.

The tuned noise can absorb anything, so the test is on the size of what it had to absorb. Up to what real disturbances
give, or up to a small share of the motion, that is noise, and the covariance allows for it. Beyond, it is an error of
the model. Such an error moves the estimate further than noise would, by a factor that the residuals do not show.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from spaceid_ros.estimation.monitor.calibration import far_out
from spaceid_ros.estimation.monitor.joint_noise import JOINTS_TOO_COARSE, joints_dominate
from spaceid_ros.estimation.noise.sensor_noise import base_sigma, is_inflated
from spaceid_ros.estimation.quick_look.diagnosis import NO_SLIP, Diagnosis
from spaceid_ros.estimation.significance import CERTAIN
from spaceid_ros.estimation.solver.fit import Fit
from spaceid_ros.model.spatial import Array, apply, norm, rms
from spaceid_ros.signals.channels import CHANNELS
from spaceid_ros.signals.robust import white_noise

_IDEAL_SHARE = 1e-3  # of the driven motion, that may stay unexplained on an ideal robot
_BUILT_SHARE = 0.03  # and on a built one, with its backlash, cables and flexing
_TABLE_SHARE = 0.3  # and on an air table, which is never level and whose hoses pull
_DRAG = 0.1  # in air, a quick spinner loses up to this part of its spin per radian,
_DRAG_SPIN = 3.0  # rad/s: where quick means well above this
_MOST_OUTLIERS = 0.25  # of a channel's readings
_FEWEST_FOR_OUTLIERS = 100  # readings, for their share of outliers to count
_PACE_RANGE = 0.2, 100.0  # 1/s: keeps the yardsticks finite for a base that is nearly still, or only jitters
_SPARSE = 2  # readings in an interval, under which the joints' path between their samples is a guess
_PATH_ERROR = 1 / 20  # of the turning, times (pace × interval)⁴: the error of that guess
_FILTERED_WANDER = 3.0  # times its noise, by which a filtered sensor may err slowly
_FEWEST_FOR_NOISE = 20  # readings that show their own white noise
_MOST_RESIDUAL = 10.0  # times the noise, beyond which the prediction misses the readings,
_MISSED_SHARE = 0.2  # if that is also beyond this part of their variation
_FEWEST_MEANS = 6  # intervals, for a correlation of their mean residuals
_LEAST_CORRELATION = 0.4  # of successive means, for an error to count as lasting,
_CORRELATION_SIGMAS = 4.5  # which must also lie this many sigmas above chance


@dataclass(frozen=True)
class Verdict:
    """What a fit says of its model."""

    causes: list[str] = field(default_factory=list)  # empty where the model fits
    symptoms: list[str] = field(default_factory=list)  # those of the causes that the fit itself shows
    findings: list[str] = field(default_factory=list)  # calibrations that lie far beyond their tolerance
    normalised_residual: float = 0.0
    outliers: Array = field(default_factory=lambda: np.zeros(0, int))  # per interval
    is_explained: bool = True  # one robot explains all the data, if perhaps with a calibration that none has
    diagnosis: Diagnosis = field(default_factory=Diagnosis)  # of a misfit: what the readings themselves show
    is_disturbed: bool = False  # the fit has had to absorb something that lasts, as a disturbance or as noise
    advice: list[str] = field(default_factory=list)  # what would narrow the sigmas

    @property
    def is_diagnosed(self) -> bool:
        """Whether it is a misfit whose cause the readings themselves show."""
        return bool(self.diagnosis.causes)

    def with_diagnosis(self, diagnosis: Diagnosis) -> "Verdict":
        """Return a misfit with what a quick look has found. A fit under a slip is no evidence against any part."""
        if not (self.symptoms and diagnosis.stamp):
            return self
        causes = [*diagnosis.causes, *([] if diagnosis.settings else self.symptoms)]
        return replace(self, causes=causes if diagnosis.causes else [*causes, NO_SLIP], diagnosis=diagnosis)


class _Unexplained(NamedTuple):
    symptom: str
    size: float
    unit: str
    allowed: float


class _Liveliness:
    """How lively the base's motion is: the yardsticks for what is unexplained."""

    def __init__(self, fit: Fit) -> None:
        trajectory = fit.linearisation.trajectory
        span = trajectory.span
        body = trajectory.body
        rate = trajectory.rate
        inside = span.steps > 0
        recoil = apply(body.inverse_inertia, body.joint_momentum - body.joint_momentum.mean(axis=0))
        self.turning = max(rms(norm(rate - rate.mean(axis=0))), rms(norm(recoil)), 1e-12)
        agility = rms(norm(np.diff(rate, axis=0)[inside[:-1]] / span.steps[inside, None]))
        self.pace = float(np.clip(agility / self.turning, *_PACE_RANGE))  # 1/s
        self._agility = max(agility, self.turning * self.pace)
        self._radius = float(np.sqrt(np.mean(body.mean_moment / body.mass)))
        self._thrust = rms(norm(span.wrench[:, :3]) / body.mass)
        spin = norm(rate)
        drag = _DRAG * rms(spin**2 / (spin + _DRAG_SPIN) * norm(body.momentum(rate)) / body.mean_moment)
        self.drag_share = drag / self._agility

    def size(self, unit: str) -> float:
        """Return the size of the driven motion in this unit."""
        angular = {"/s": self.turning, "/s²": self._agility}.get(unit.lstrip("radm"), self.turning / self.pace)
        return angular if unit.startswith("rad") else angular * self._radius + self._thrust * (unit == "m/s²")


def judge(fit: Fit) -> Verdict:
    """Test a fit. A calibration beyond what any built robot has is a misfit too."""
    linearisation = fit.linearisation
    settings = linearisation.problem.settings
    motion = _Liveliness(fit)
    tolerated = _TABLE_SHARE if settings.table.enabled else _BUILT_SHARE
    tolerated = max(_IDEAL_SHARE, tolerated * min(settings.tolerance.level, 1.0), motion.drag_share)
    shares: dict[str, float] = {}
    for symptom, size, unit, allowed in (*_process_noise(fit, motion), *_residuals(fit)):
        share = size / motion.size(unit)
        if not (size <= allowed or share <= tolerated):
            shares[symptom] = max(share, shares.get(symptom, 0.0))
    findings, gross = far_out(fit)
    causes = []
    for symptom, share in shares.items():
        causes.append(f"{symptom}, by {share:.1%} of the driven motion." if share < 1 else f"{symptom}.")
    normalised = [np.zeros(0)]
    outliers = np.zeros(len(linearisation.span), int)
    for name, (sigma, kept, *_) in fit.weighted.items():
        if np.isfinite(linearisation.span.readings[name].sigma).any():
            sigma = np.where(np.isfinite(sigma), base_sigma(linearisation, name), np.inf)
        normalised.append((fit.step.errors[name] / sigma)[kept[:, None] & np.isfinite(sigma)])
        outliers += np.bincount(linearisation.intervals(name)[~kept], minlength=len(outliers))
        if len(kept) > _FEWEST_FOR_OUTLIERS and (~kept).mean() > _MOST_OUTLIERS:
            causes.append(f"{(~kept).mean():.0%} of the {name.replace('_', ' ')} readings are outliers.")
    is_misfit = bool(gross or causes)
    absorbing = [each.name for each in linearisation.problem.process_noises if each.symptom or not each.floor]
    blamed = gross + findings[:1] if gross else []  # only by a fit that explains the data
    return Verdict(
        causes=causes or blamed,
        symptoms=causes or blamed,
        findings=[] if is_misfit else findings,
        normalised_residual=rms(np.concatenate(normalised)),
        outliers=outliers,
        is_explained=not causes,
        is_disturbed=is_inflated(fit) or any(fit.tuning.evidence.get(name, 0.0) > CERTAIN for name in absorbing),
        advice=[JOINTS_TOO_COARSE] if joints_dominate(fit) else [],
    )


def _process_noise(fit: Fit, motion: _Liveliness) -> Iterator[_Unexplained]:
    linearisation = fit.linearisation
    problem = linearisation.problem
    seconds = float(np.median(linearisation.span.durations))
    sigmas = linearisation.process_sigmas(fit.tuning.levels)
    for noise in problem.process_noises:
        if not noise.symptom or fit.tuning.evidence.get(noise.name, 0.0) <= CERTAIN:
            continue
        name = noise.state
        place = problem.place[name]
        if next(each for each in problem.states if each.name == name).correlation_time < np.inf:
            own = fit.tuning.levels[noise.name] * linearisation.unit_sigmas[noise.name][:, place]
            is_white = fit.linearisation.transitions.jacobians[0, place.start, place.start] == 0
            share = np.square(own / np.maximum(sigmas[:, place], 1e-300)) if is_white else 1.0
            size = rms(norm(share * fit.stepped.knots[:, place]))
            yield _Unexplained(noise.symptom, size, noise.unit, noise.allowed)
            continue
        steps = np.where(linearisation.batch.restarted[:, place], 0.0, fit.step.noise[:, place])
        is_sparse = max(map(len, fit.step.errors.values()), default=0) < _SPARSE * len(steps)
        guessed = motion.turning * (motion.pace * seconds) ** 4 * _PATH_ERROR * is_sparse
        allowed = (
            max(problem.settings.disturbance.angular / motion.pace, guessed) * motion.size(noise.unit) / motion.turning
        )
        yield _Unexplained(noise.symptom, rms(norm(steps)) / seconds, noise.unit, allowed)


def _residuals(fit: Fit) -> Iterator[_Unexplained]:
    linearisation = fit.linearisation
    span = linearisation.span
    for name, (sigma, kept, *_) in fit.weighted.items():
        readings = span.readings[name]
        measured = np.isfinite(sigma[kept])
        errors = np.where(measured, fit.step.errors[name][kept], 0.0)
        noise = rms(
            norm(np.where(measured & ~np.isnan(readings.sigma[kept]), base_sigma(linearisation, name)[kept], 0.0))
        )
        symptom = f"The {name.replace('_', ' ')} readings stray from the model"
        unit = CHANNELS[name].unit
        # A filtered pose may err slowly by all of its noise, and where none is declared the white part stands for it.
        white = rms(norm(np.diff(errors, axis=0))) / np.sqrt(2)
        if linearisation.sensors[name].error_time:
            wander = _FILTERED_WANDER * max(noise, white)
        else:
            wander = noise * linearisation.sensors[name].wander
        yield _Unexplained(symptom, _lasting(errors, linearisation.intervals(name)[kept]), unit, wander)
        if readings.value.ndim == 2 and kept.sum() > _FEWEST_FOR_NOISE:
            values = np.where(measured, readings.value[kept], 0.0)
            own = float(np.linalg.norm(white_noise((np.cumsum(span.steps) - span.steps)[readings.node[kept]], values)))
            variation = rms(norm(values - values.mean(axis=0)))
            allowed = max(_MOST_RESIDUAL * max(noise, own), _MISSED_SHARE * variation)
            yield _Unexplained(symptom, rms(norm(errors)), unit, allowed)


def _lasting(errors: Array, intervals: Array) -> float:
    """Return the size of the part of the residuals that carries over between intervals; 0 where that may be chance."""
    _, firsts, counts = np.unique(intervals, return_index=True, return_counts=True)
    if len(firsts) < _FEWEST_MEANS:
        return 0.0
    means = np.add.reduceat(errors, firsts) / counts[:, None]
    carried = np.sum(means[1:] * means[:-1])
    if carried <= np.sum(means**2) * max(_LEAST_CORRELATION, _CORRELATION_SIGMAS / np.sqrt(means.size)):
        return 0.0
    return float(np.sqrt(carried / len(means)))
