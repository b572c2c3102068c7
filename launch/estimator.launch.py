"""The estimator on a running robot."""

from launch.actions import DeclareLaunchArgument
from launch.events.process import ProcessExited
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchContext, LaunchDescription
from spaceid_ros.nodes.launching import fail_with_process


def _after_exit(event: ProcessExited, _: LaunchContext) -> None:
    fail_with_process("The estimator", event.returncode)


def generate_launch_description() -> LaunchDescription:
    parameters = {
        "settings_file": ParameterValue(LaunchConfiguration("config"), value_type=str),
        "urdf_file": ParameterValue(LaunchConfiguration("urdf"), value_type=str),
        "xacro_arguments": ParameterValue(LaunchConfiguration("xacro_arguments"), value_type=str),
        "use_sim_time": ParameterValue(LaunchConfiguration("use_sim_time"), value_type=bool),
    }
    return LaunchDescription(
        [
            DeclareLaunchArgument("config", description="Settings file; config/example.yaml shows one."),
            DeclareLaunchArgument(
                "urdf", default_value="", description="URDF or xacro file. Default: the topic robot_description."
            ),
            DeclareLaunchArgument("xacro_arguments", default_value="", description="Such as 'mass:=7 arm:=long'."),
            DeclareLaunchArgument("namespace", default_value="", description="Namespace of the node and its topics."),
            DeclareLaunchArgument("use_sim_time", default_value="false", description="Whether to follow /clock."),
            Node(
                package="spaceid_ros",
                executable="estimator",
                namespace=LaunchConfiguration("namespace"),
                parameters=[parameters],
                output="screen",
                on_exit=_after_exit,
            ),
        ]
    )
