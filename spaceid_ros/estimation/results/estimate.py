"""What the estimator reports."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spaceid_ros.model.spatial import Array
from spaceid_ros.settings import PARAMETER_NAMES

OK = "ok"
NO_EXCITATION = "no_excitation"
MISFIT = "misfit"
UNITS = ("kg", *["m"] * 3, *["kg m²"] * 6)
JSON_VERSION = 1


@dataclass(frozen=True, eq=False)
class BodyEstimate:
    """One rigid body. Arrays are in the order mass, com_x, com_y, com_z, ixx, ixy, ixz, iyy, iyz, izz."""

    value: Array  # as in URDF, and always physically possible
    covariance: Array  # 10 × 10 and finite; where `bounded` is false it only means "very large"
    determined: Array  # whether the data fix each value to a tenth of its size
    bounded: Array  # whether the data bound it at all

    @property
    def sigma(self) -> Array:
        """The standard deviation of each value, which is infinite where there is no bound."""
        return np.where(self.bounded, np.sqrt(np.diag(self.covariance)), np.inf)

    @property
    def undetermined(self) -> list[str]:
        """The names of the values that the data and the priors leave open."""
        return [name for name, known in zip(PARAMETER_NAMES, self.determined, strict=True) if not known]

    def to_json(self) -> dict[str, Any]:
        """Return plain data, with None for a sigma that has no bound."""
        sigma = [float(each) if np.isfinite(each) else None for each in self.sigma]
        return {
            "value": dict(zip(PARAMETER_NAMES, self.value.tolist(), strict=True)),
            "sigma": dict(zip(PARAMETER_NAMES, sigma, strict=True)),
            "undetermined": self.undetermined,
        }


@dataclass(frozen=True, eq=False)
class Estimate:
    """All that is known at `stamp`: each unknown link in its own frame, and the whole robot in the base's."""

    status: str  # OK, NO_EXCITATION or MISFIT
    stamp: int  # of the newest sample used, in nanoseconds; 0 before any
    bodies: Mapping[str, BodyEstimate]  # each in its link's frame
    system: BodyEstimate  # the whole robot, locked as at the last sample, in the base link's frame
    condition_number: float = 0.0  # of the combinations that the data determine, each scaled by its size
    normalised_residual: float = 0.0  # rms residual over the noise; near 1 where the model fits
    causes: tuple[str, ...] = ()  # why the status is MISFIT
    extras: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # delays, gains, …: (value, sigma)
    suggested_settings: Mapping[str, Any] = field(default_factory=dict)  # dotted keys that mend the slips in `causes`

    def to_json(self) -> dict[str, Any]:
        """Return plain data, in the format of `spaceid identify --json`."""
        return {
            "format_version": JSON_VERSION,
            "status": self.status,
            "bodies": {name: body.to_json() for name, body in self.bodies.items()},
            "system": self.system.to_json(),
            "stamp": self.stamp,
            "condition_number": self.condition_number,
            "normalised_residual": self.normalised_residual,
            "causes": list(self.causes),
            "suggested_settings": dict(self.suggested_settings),
            "extras": {name: {"value": value, "sigma": sigma} for name, (value, sigma) in self.extras.items()},
        }
