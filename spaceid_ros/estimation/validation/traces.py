"""Each channel's measured and predicted signal, and the size of their difference."""

from dataclasses import dataclass

import numpy as np

from spaceid_ros.estimation.noise.sensor_noise import base_sigma
from spaceid_ros.estimation.significance import FEWEST_READINGS
from spaceid_ros.estimation.solver.fit import Fit
from spaceid_ros.model import orbit
from spaceid_ros.model.spatial import Array, apply, exp, log, transposed
from spaceid_ros.signals.robust import white_noise
from spaceid_ros.signals.samples import SECOND

_MOST_POINTS = 1500  # of a block, that are kept for drawing
_FIGURES = ("error", "error_with_disturbance", "noise", "signal")


@dataclass(frozen=True, eq=False)
class Trace:
    """Outliers are left out. An orientation is a rotation vector, and the base's position lacks its steady drift."""

    times: Array  # seconds into the recording; this and the next three may be thinned out
    measured: Array
    predicted: Array
    errors: Array
    readings: int
    squares: Array  # the sum over all readings of each of `_FIGURES`, squared
    worst: float

    def figures(self) -> dict[str, float]:
        """Return the figures, as an rms per axis. `signal` is how far the readings vary about a straight line."""
        sizes = dict(zip(_FIGURES, np.sqrt(self.squares / self.readings).tolist(), strict=True))
        return {**sizes, "worst": self.worst, "ratio": sizes["error"] / sizes["noise"], "readings": self.readings}

    def followed_by(self, other: "Trace") -> "Trace":
        """Return the two traces as one."""
        names = ("times", "measured", "predicted", "errors")
        times, measured, predicted, errors = (np.concatenate([getattr(self, n), getattr(other, n)]) for n in names)
        readings = self.readings + other.readings
        squares = self.squares + other.squares
        return Trace(times, measured, predicted, errors, readings, squares, max(self.worst, other.worst))


def traces(prediction: Fit, disturbed: Fit, epoch: int) -> dict[str, Trace]:
    """Return the traces of a fit without disturbance. Another fit, with one, tells which readings are outliers."""
    span = prediction.linearisation.span
    settings = prediction.linearisation.problem.settings
    found = {}
    in_world = {"position", "orientation"}
    if settings.odometry.twist_frame == "world":
        in_world |= {"linear_velocity", "angular_velocity"}
    for name, (sigma, kept, *_) in disturbed.weighted.items():
        if not np.isfinite(sigma[kept]).any():
            continue
        readings = span.readings[name].select(kept)
        errors = np.where(np.isfinite(sigma), prediction.step.errors[name], 0.0)[kept]
        left = np.where(np.isfinite(sigma), disturbed.step.errors[name], 0.0)[kept]
        if not np.isfinite(errors).all():
            raise np.linalg.LinAlgError("the prediction has diverged")
        times = (span.stamps[readings.node] - epoch) / SECOND
        if settings.orbit.rate and name in in_world:
            errors = apply(transposed(orbit.frame_rotation(settings.orbit, span.clock[readings.node])), errors)
        if name == "attitude":  # its residual is in the sensor's axes
            errors = apply(readings.value, errors)
        if readings.value.ndim == 3:
            back = transposed(readings.value[0])
            measured = log(readings.value @ back)
            predicted = log(exp(-errors) @ readings.value @ back)
        else:
            measured = readings.value
            predicted = readings.value - errors
        line = np.column_stack([np.ones(len(times)), times - times.mean()])
        trend = line @ np.linalg.lstsq(line, measured, rcond=None)[0]
        varying = measured - trend
        if name == "position":
            measured = varying
            predicted = predicted - trend
        noise = base_sigma(disturbed.linearisation, name)[kept][np.isfinite(sigma[kept])]
        if not np.isfinite(readings.sigma).any() and len(times) > FEWEST_READINGS:
            noise = np.maximum(white_noise(times - times[0], left), 1e-12)
        squares = np.array([np.mean(np.square(each)) for each in (errors, left, noise, varying)]) * len(times)
        shown = slice(None, None, len(times) // _MOST_POINTS + 1)
        drawn = times[shown], measured[shown], predicted[shown], errors[shown]
        found[name] = Trace(*drawn, readings=len(times), squares=squares, worst=float(abs(errors).max()))
    return found
