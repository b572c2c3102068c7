"""Notices where the joints' readings, and no sensor of the base, limit what can be known."""

import numpy as np

from spaceid_ros.estimation.solver.fit import Fit
from spaceid_ros.model.spatial import rms

_JOINTS_DOMINATE = 10.0  # times a sensor's own noise,
_NOTICEABLE = 0.01  # and this part of what it reads
_FEWEST_READINGS = 100  # that show its noise
JOINTS_TOO_COARSE = (
    "The joints' readings are too sparse or too noisy for this motion, which widens the sigmas. "
    "Publish them faster and with velocities, or move more smoothly."
)


def joints_dominate(fit: Fit) -> bool:
    """Say whether the error of the joints' smoothing outweighs that of the best sensor of the base's rate."""
    linearisation = fit.linearisation
    name = next(iter(fit.weighted), "")
    smoothing = linearisation.input_noise.smoothing.get(name)
    if smoothing is None or len(readings := linearisation.span.readings[name]) < _FEWEST_READINGS:
        return False
    own = rms(np.diff(readings.value, 3, axis=0)) / np.sqrt(20)  # third differences have 20 times the variance
    return smoothing > max(_JOINTS_DOMINATE * own, _NOTICEABLE * rms(readings.value.std(axis=0)))
