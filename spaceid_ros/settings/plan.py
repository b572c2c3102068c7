"""Settings of the manoeuvre planner."""

from dataclasses import dataclass

from spaceid_ros.settings.schema import setting


@dataclass(frozen=True)
class PlanSettings:
    max_base_rate: float = setting(0.1, "Fastest that the base may turn.", "rad/s", 1e-4, 10.0)
