"""The demo's robot holds a 300 kg target in Gazebo Harmonic. The controller moves it, and the estimator weighs it."""

from pathlib import Path

from ament_index_python import get_package_share_directory
from launch.actions import DeclareLaunchArgument, ExecuteProcess, Shutdown
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchDescription
from spaceid_ros.sim.gazebo import with_extensions
from spaceid_ros.sim.robots import servicer


def generate_launch_description() -> LaunchDescription:
    share = Path(get_package_share_directory("spaceid_ros"))
    folder = share / "gazebo"
    model = with_extensions(servicer(), (folder / "servicer_extensions.xml").read_text())
    ours = {
        "settings_file": str(share / "config" / "capture_gazebo.yaml"),
        "robot_description": ParameterValue(servicer(), value_type=str),
        "use_sim_time": True,
    }
    spawn = {"world": "orbit", "name": "servicer", "string": ParameterValue(model, value_type=str)}
    return LaunchDescription(
        [
            DeclareLaunchArgument("gui", default_value="true", description="Whether to open Gazebo's window."),
            # Above -v 1, the trajectory plugin warns of every trajectory that replaces another.
            ExecuteProcess(
                cmd=["gz", "sim", "-s", "-r", "-v", "1", str(folder / "orbit.sdf")], output="screen", on_exit=Shutdown()
            ),
            ExecuteProcess(cmd=["gz", "sim", "-g"], condition=IfCondition(LaunchConfiguration("gui"))),
            Node(package="ros_gz_sim", executable="create", parameters=[spawn], output="screen"),
            Node(
                package="ros_gz_bridge",
                executable="parameter_bridge",
                parameters=[{"config_file": str(folder / "bridge.yaml")}],
                output="screen",
            ),
            Node(package="spaceid_ros", executable="estimator", parameters=[ours], output="screen"),
            Node(package="spaceid_ros", executable="controller", parameters=[ours], output="screen"),
        ]
    )
