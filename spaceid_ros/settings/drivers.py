"""Settings of how the controller's commands reach the robot's drivers."""

from dataclasses import dataclass

from spaceid_ros.schema import setting


@dataclass(frozen=True)
class DriverSettings:
    """These stand in the group `controller`."""

    command_type: str = setting(
        "velocity",
        "`velocity` is a `Float64MultiArray` on `joint_velocity_commands`, and `position` one on "
        "`joint_position_commands`; `trajectory` is a `JointTrajectory` on `joint_trajectory`.",
        choices=("velocity", "trajectory", "position"),
    )
    command_topic: str = setting("", "Topic of the arm's commands, in place of the one that `command_type` names.")
    thruster_type: str = setting(
        "auto",
        "Message type of the commands on `thrusters.topic`. `auto` is the type that the driver subscribes to, or else "
        "`JointState`.",
        choices=("auto", "JointState", "Float64MultiArray", "WrenchStamped"),
    )
    gripper_service: str = setting(
        "gripper/close",
        "What closes the gripper: a `std_srvs/Trigger` service, or a `GripperCommand` or `ParallelGripperCommand` "
        "action.",
    )
    gripper_position: float = setting(0.0, "Position that a gripper action is told to close to.", "m or rad", -1e3, 1e3)
    gripper_effort: float | None = setting(
        None, "Most effort that a gripper action may use. Default: none is stated.", "N or N m", 0.0, 1e6
    )
    gripper_holds_between: tuple[float, ...] = setting(
        (),
        "The two positions between which a gripper action's fingers hold the target. Default: they hold it wherever "
        "they stall.",
        "m or rad",
    )
