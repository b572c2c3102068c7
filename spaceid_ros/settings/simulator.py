"""Settings that only the simulator node uses."""

from dataclasses import dataclass

from spaceid_ros.schema import setting


@dataclass(frozen=True)
class SimulatorOptions:
    """The simulator node's own parameters."""

    seed: int = setting(0, "Draws the target, its tumble and the sensors' noise.", "", 0, 2**31)
    tolerance: float = setting(0.0, "1 builds the robot with the usual errors, and 0 as it is drawn.", "", 0.0, 10.0)
    speed: float = setting(1.0, "Simulated seconds per real second, at most.", "", 0.01, 100.0)
