"""The whole story in Gazebo Harmonic: the demo's robot approaches a tumbling target, grasps, weighs and stops it."""

import atexit
import shutil
import tempfile
from pathlib import Path

from ament_index_python import get_package_share_directory
from launch.actions import DeclareLaunchArgument, ExecuteProcess, OpaqueFunction, Shutdown
from launch.conditions import IfCondition
from launch.events.process import ProcessExited
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import Action, LaunchContext, LaunchDescription
from spaceid_ros.errors import InputError
from spaceid_ros.files.text import read_text
from spaceid_ros.files.urdf_file import read_urdf
from spaceid_ros.nodes.launching import fail_with_process
from spaceid_ros.sim.gazebo import with_extensions, with_target_boxes, write_world
from spaceid_ros.sim.robots import servicer

SHARE = Path(get_package_share_directory("spaceid_ros"))


def end_if_failed(event: ProcessExited, context: LaunchContext) -> None:
    if not context.is_shutdown:
        fail_with_process(event.process_name, event.returncode)


def end_all(event: ProcessExited, context: LaunchContext) -> Shutdown:
    end_if_failed(event, context)
    return Shutdown()


def server(world: str, speed: str) -> Action:
    """Gazebo's server, on this world with the robot in it."""
    if not shutil.which("gz"):
        raise InputError("Gazebo's command 'gz' is not installed. On Jazzy: sudo apt install ros-jazzy-ros-gz")
    if not (speed.replace(".", "", 1).isdecimal() and float(speed) > 0):
        raise InputError(f"The argument 'speed' must be a number above zero, not '{speed}'.")
    model = with_extensions(servicer(), read_urdf(SHARE / "gazebo" / "servicer_extensions.xml"))
    folder = tempfile.mkdtemp(prefix="spaceid-gazebo-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    world_file = write_world(Path(folder), world, model, float(speed))
    return ExecuteProcess(cmd=["gz", "sim", "-s", "-r", str(world_file)], output="screen", on_exit=end_all)


def processes(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    world = read_text(Path(given["world"]).expanduser(), "world")
    shared = {
        "settings_file": ParameterValue(given["config"], value_type=str),
        "robot_description": ParameterValue(with_target_boxes(servicer(), world), value_type=str),
    }

    def node(executable: str, use_sim_time: bool = False, **options: object) -> Node:
        parameters = {**shared, "use_sim_time": use_sim_time}
        return Node(package="spaceid_ros", executable=executable, parameters=[parameters], output="screen", **options)

    return [
        server(world, given["speed"]),
        ExecuteProcess(cmd=["gz", "sim", "-g"], condition=IfCondition(given["gui"])),
        Node(
            package="ros_gz_bridge",
            executable="parameter_bridge",
            parameters=[{"config_file": str(SHARE / "gazebo" / "bridge.yaml")}],
            output="screen",
            on_exit=end_all,
        ),
        node("gazebo_drivers", on_exit=end_all),
        node("gazebo_hand", on_exit=end_all),
        node("estimator", use_sim_time=True, on_exit=end_if_failed),
        node("controller", use_sim_time=True, on_exit=end_all),
        node("gazebo_mission", condition=IfCondition(given["mission"]), on_exit=end_if_failed),
    ]


def generate_launch_description() -> LaunchDescription:
    config = str(SHARE / "config" / "capture_gazebo.yaml")
    world = str(SHARE / "gazebo" / "orbit.sdf")
    return LaunchDescription(
        [
            DeclareLaunchArgument("gui", default_value="true", description="Whether to open Gazebo's window."),
            DeclareLaunchArgument("mission", default_value="true", description="Whether the goals are sent for you."),
            DeclareLaunchArgument("speed", default_value="1.0", description="Simulated seconds per real second."),
            DeclareLaunchArgument("config", default_value=config, description="Settings of all nodes."),
            DeclareLaunchArgument("world", default_value=world, description="SDF file of the world and the target."),
            OpaqueFunction(function=processes),
        ]
    )
