"""Settings of the capture controller."""

from dataclasses import dataclass

from spaceid_ros.schema import setting
from spaceid_ros.settings.drivers import DriverSettings


@dataclass(frozen=True)
class ControllerSettings(DriverSettings):
    """The section `controller`: capture, stabilisation and their limits."""

    hand_link: str = setting("", "Link that a capture lays on the pose that the camera reports.")
    target_link: str = setting(
        "",
        "Link, fixed to the hand, whose `<collision>` shapes stand for the target. Default: such a link under "
        "`identify`, if there is one.",
    )
    joints: tuple[str, ...] = setting(
        (), "Joints that are commanded, in the command's order. Default: those that move `hand_link`, or else all."
    )
    rate: float = setting(50.0, "How often a command goes out.", "Hz", 20.0, 1000.0)
    max_velocity: float = setting(0.5, "Joint speed limit, where the URDF's is higher.", "rad/s or m/s", 1e-3, 100.0)
    max_acceleration: float = setting(0.5, "Joint acceleration limit.", "rad/s² or m/s²", 1e-3, 1000.0)
    approach_speed: float = setting(0.12, "Highest speed of the hand towards the grasp point.", "m/s", 1e-3, 5.0)
    approach_rate: float = setting(0.15, "Highest rate at which the hand turns towards it.", "rad/s", 1e-3, 5.0)
    approach_axis: tuple[float, ...] = setting(
        (),
        "Direction in the hand's frame along which it comes in. Default: towards the target's shapes, as they lie "
        "when held.",
        "", -1e3, 1e3,
    )  # fmt: skip
    standoff: float = setting(0.1, "Length of the last, straight part of the approach.", "m", 0.0, 10.0)
    clearance: float = setting(0.05, "Distance that is kept between arm, base and target.", "m", 1e-3, 10.0)
    mesh_folders: tuple[str, ...] = setting(
        (), "Where to look for a collision mesh whose path is relative, or whose package is not installed."
    )
    camera_field: float = setting(
        0.0, "Full angle about the camera's z axis in which the target is kept. 0: not known.", "rad", 0.0, 3.1
    )
    gain: float = setting(2.0, "Rate at which an error of the hand or a joint decays.", "1/s", 0.05, 50.0)
    position_tolerance: float = setting(0.005, "Largest position error at which the gripper closes.", "m", 1e-5, 1.0)
    orientation_tolerance: float = setting(0.0349, "Largest orientation error at which it closes.", "rad", 1e-4, 1.0)
    timeout: float = setting(120.0, "Time allowed for a capture, or for coming to rest.", "s", 1.0, 86400.0)
    sensor_timeout: float = setting(0.3, "Age at which gyro or joint data are stale.", "s", 0.01, 2.0)
    camera_timeout: float = setting(
        4.0, "How long the model alone may steer before the target is lost.", "s", 0.1, 60.0
    )
    gripper_timeout: float = setting(10.0, "How long the gripper may take to answer.", "s", 0.1, 600.0)
    retreat_time: float = setting(
        7.0, "Longest that the hand draws back from a target when a goal fails. 0: it only brakes.", "s", 0.0, 600.0
    )
    max_base_rate: float = setting(
        0.35, "A goal ends if the base comes to turn faster. A survey and a plan may reach twice `plan.max_base_rate`.",
        "rad/s", 1e-4, 100.0,
    )  # fmt: skip
    max_impulse: float | None = setting(
        None,
        "Propellant budget of one goal, for all thrusters together. Default: `max_thrust` times `timeout`, and what a "
        "plan asks for.",
        "N s", 0.0, 1e12,
    )  # fmt: skip
    marker_file: str = setting(
        "",
        "File that exists while a goal runs or a stop is owed. Default: one per node name and domain, in `$ROS_HOME`.",
    )
    urdf_spread: float = setting(
        0.3, "How far the URDF's inertials are doubted, as a part of their size, when weighed against an estimate.",
        "", 0.0, 10.0,
    )  # fmt: skip
    blend_time: float = setting(1.0, "Time constant with which the model follows an estimate.", "s", 0.1, 600.0)
    survey_swing: float = setting(0.4, "Furthest that a joint swings in a survey.", "rad or m", 1e-3, 3.0)
    max_thrust: float = setting(10.0, "Limit of each thruster in `thrusters.names`.", "N", 1e-6, 1e6)
    min_thrust: float = setting(
        0.0, "Least thrust that a thruster's driver carries out. A command is zero or at least this.", "N", 0.0, 1e6
    )
    max_force: float = setting(10.0, "Limit of the net force that dumps momentum.", "N", 0.0, 1e6)
    max_torque: float = setting(10.0, "Limit of the net torque that dumps momentum.", "N m", 1e-6, 1e6)
    rest_rate: float = setting(4e-4, "Base and hand are at rest once both turn more slowly.", "rad/s", 1e-6, 1.0)
