"""Settings of how the controller's commands reach the robot's drivers."""

from dataclasses import dataclass

from spaceid_ros.settings.schema import setting


@dataclass(frozen=True)
class DriverSettings:
    """These stand in the group `controller`."""

    command_type: str = setting(
        "velocity",
        "`velocity` is a `Float64MultiArray` on `joint_velocity_commands`; `trajectory` is a `JointTrajectory` on "
        "`joint_trajectory`.",
        choices=("velocity", "trajectory"),
    )
    gripper_service: str = setting("gripper/close", "`std_srvs/Trigger` service that closes the gripper.")
