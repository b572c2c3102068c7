"""Simulator, estimator and controller in closed loop. Nothing moves until the controller gets a goal."""

from launch.actions import DeclareLaunchArgument, Shutdown
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.substitutions import FindPackageShare

from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    default_config = PathJoinSubstitution([FindPackageShare("spaceid_ros"), "config", "capture.yaml"])
    shared = {"settings_file": LaunchConfiguration("config")}
    own = {
        "simulator": {name: LaunchConfiguration(name) for name in ("seed", "speed", "tolerance")},
        "estimator": {"use_sim_time": True},
        "controller": {"use_sim_time": True},
    }
    nodes = [
        Node(
            package="spaceid_ros",
            executable=executable,
            namespace=LaunchConfiguration("namespace"),
            parameters=[{**shared, **parameters}],
            output="screen",
            on_exit=None if executable == "estimator" else Shutdown(),  # the controller can do without it
        )
        for executable, parameters in own.items()
    ]
    return LaunchDescription(
        [
            DeclareLaunchArgument("config", default_value=default_config, description="Settings of all three nodes."),
            DeclareLaunchArgument("seed", default_value="0", description="Draws the target and its tumble."),
            DeclareLaunchArgument("speed", default_value="1.0", description="Simulated seconds per real second."),
            DeclareLaunchArgument("tolerance", default_value="0.0", description="1.0 simulates a robot as built."),
            DeclareLaunchArgument("namespace", default_value="", description="Namespace of the nodes and topics."),
            *nodes,
        ]
    )
