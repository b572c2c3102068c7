"""How to balance a platform on a spherical air bearing."""

from typing import Any

import numpy as np

from spaceid_ros.estimation.results.estimate import OK, Estimate
from spaceid_ros.model import inertial
from spaceid_ros.reports.terminal import with_sigma
from spaceid_ros.settings import Settings


def balance(settings: Settings, estimate: Estimate) -> dict[str, Any] | None:
    """Return the shift of a mass, in m and base axes, that puts the centre of mass on the pivot: −m c over that mass.

    There is none without a bearing, or while the centre is not determined.
    """
    system = estimate.system
    if not (settings.bearing.enabled and estimate.status == OK and system.determined[1:4].all()):
        return None
    mass = settings.bearing.balance_mass
    jacobian = inertial.linear_jacobian(system.value)[1:4] / mass
    shift = -inertial.to_linear(system.value)[1:4] / mass
    sigma = np.sqrt(np.diag(jacobian @ system.covariance @ jacobian.T))
    return {"mass": mass, "shift": shift.tolist(), "sigma": sigma.tolist()}


def balance_text(found: dict[str, Any]) -> str:
    """Return the advice as a sentence."""
    pairs = zip("xyz", found["shift"], found["sigma"], strict=True)
    moves = [f"{' '.join(with_sigma(1e3 * shift, 1e3 * sigma))} mm along {axis}" for axis, shift, sigma in pairs]
    return f"To balance it, move {found['mass']:g} kg by {', '.join(moves)}."
