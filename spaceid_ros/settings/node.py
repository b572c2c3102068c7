"""Settings that only the estimator node uses."""

from dataclasses import dataclass

from spaceid_ros.settings.schema import setting


@dataclass(frozen=True)
class NodeSettings:
    publish_rate: float = setting(8.0, "How often `inertial_estimates` is published.", "Hz", 0.01, 50.0)
    state_file: str = setting("", "File that the estimator resumes from, and saves its state to.")
    save_period: float = setting(10.0, "How often the state is saved.", "s", 0.1, 86400.0)
