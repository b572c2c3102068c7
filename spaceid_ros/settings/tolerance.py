"""How far a built robot may differ from its URDF."""

from dataclasses import dataclass

from spaceid_ros.settings.schema import setting


@dataclass(frozen=True)
class ToleranceSettings:
    level: float = setting(
        1.0,
        "Factor on every default tolerance. At 0 the URDF and the sensors' calibration are exact, as in an ideal "
        "simulation. A tolerance that you state is not scaled.",
        "", 0.0, 100.0,
    )  # fmt: skip
