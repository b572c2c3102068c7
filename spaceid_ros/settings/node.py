"""Settings that only the nodes use."""

from dataclasses import dataclass

from spaceid_ros.schema import setting


@dataclass(frozen=True)
class NodeSettings:
    """The section `node`: the estimator node's rates, queue and saved state."""

    publish_rate: float = setting(2.0, "How often `inertial_estimates` is published.", "Hz", 0.01, 50.0)
    marker_rate: float = setting(2.0, "How often `inertial_markers` is published, while it has a listener.", "Hz", 0.01)
    diagnostic_rate: float = setting(1.0, "How often `/diagnostics` is published.", "Hz", 0.01, 100.0)
    state_file: str = setting("", "File that the estimator resumes from, and saves its state to.")
    save_period: float = setting(10.0, "How often the state is saved.", "s", 0.1, 86400.0)
    queue_length: int = setting(
        20_000, "Messages that may wait for the estimator. More are dropped, and counted.", "", 1, 1_000_000
    )
    max_message_rate: float = setting(
        5000.0, "Messages taken from one topic in a second. More are dropped, and counted.", "Hz", 1.0, 1e6
    )
    silence: float = setting(2.0, "Time without a message after which a sensor is reported as silent.", "s", 0.1)


@dataclass(frozen=True)
class NodeInputs:
    """Parameters that say where a node finds its settings and its robot."""

    settings_file: str = setting("", "Settings file, in any encoding. Parameters given directly override it.")
    urdf_file: str = setting("", "URDF or xacro file, in place of `robot_description`.")
    xacro_arguments: str = setting("", "Arguments of a xacro `urdf_file`, such as `mass:=7 arm:=long`.")
    robot_description: str = setting("", "The URDF's text. Default: the topic `robot_description`.")


@dataclass(frozen=True)
class PlayerOptions:
    """The bag player's own parameters."""

    bag: str = setting("", "The bag to play.")
    rate: float = setting(1.0, "Speed, as a multiple of real time.", "", 0.01, 100.0)
    wait: float = setting(10.0, "Longest wait for a subscriber to each configured topic.", "s", 0.0, 3600.0)
