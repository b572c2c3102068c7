"""Settings that only the simulator node uses."""

from dataclasses import dataclass

from spaceid_ros.settings.schema import setting


@dataclass(frozen=True)
class SimulatorOptions:
    seed: int = setting(0, "Draws the target, its tumble and the sensors' noise.", "", 0, 2**31)
    speed: float = setting(1.0, "Simulated seconds per real second, at most.", "", 0.01, 100.0)
