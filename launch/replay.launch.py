"""The estimator on a bag, with simulated time. It logs its last estimate when the bag ends."""

from pathlib import Path

from ament_index_python import get_packages_with_prefixes
from launch.actions import DeclareLaunchArgument, ExecuteProcess, OpaqueFunction, Shutdown, TimerAction
from launch.events.process import ProcessExited
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import Action, LaunchContext, LaunchDescription
from spaceid_ros.files.settings_file import read_settings
from spaceid_ros.nodes.launching import fail_with_process
from spaceid_ros.nodes.player import ALSO_PLAYED


def _node(executable: str, namespace: str, on_exit: object, **parameters: object) -> Node:
    typed = {name: ParameterValue(value, value_type=type(value)) for name, value in parameters.items()}
    return Node(
        package="spaceid_ros",
        executable=executable,
        namespace=namespace,
        parameters=[typed],
        output="screen",
        on_exit=on_exit,
    )


def _after_estimating(event: ProcessExited, _: LaunchContext) -> list[Action]:
    fail_with_process("The estimator", event.returncode)
    return [Shutdown(reason="the estimator has ended")]


def _actions(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    bag = Path(given["bag"]).expanduser()
    config = given["config"]
    namespace = given["namespace"]
    rate = given["rate"]

    def after_playing(event: ProcessExited, context: LaunchContext) -> list[Action]:
        if context.is_shutdown:
            return []
        fail_with_process("The player", event.returncode)
        if event.returncode == 0 and given["stay"] == "true":
            return []
        return [TimerAction(period=1.0, actions=[Shutdown(reason="the bag has ended")])]

    # `ros2 bag` reads neither a ROS 1 bag nor a folder that has lost its metadata.
    standard = "ros2bag" in get_packages_with_prefixes() and (bag / "metadata.yaml").is_file()
    if given["player"] == "auto" and standard:
        topics = [*read_settings(config, namespace or "/").topics.values(), *ALSO_PLAYED]
        options = ["--clock", "100", "--rate", rate, "--delay", "5", "--disable-keyboard-controls", "--topics", *topics]
        command = ["ros2", "bag", "play", str(bag), *options]
        player = ExecuteProcess(cmd=command, output="screen", on_exit=after_playing)
    else:
        player = _node("player", namespace, after_playing, settings_file=config, bag=str(bag), rate=rate)
    robot = {"urdf_file": given["urdf"], "xacro_arguments": given["xacro_arguments"]}
    return [_node("estimator", namespace, _after_estimating, settings_file=config, use_sim_time=True, **robot), player]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("bag", description="The bag to play."),
            DeclareLaunchArgument("config", description="Settings file; config/example.yaml shows one."),
            DeclareLaunchArgument(
                "urdf", default_value="", description="URDF or xacro file. Default: /robot_description in the bag."
            ),
            DeclareLaunchArgument("xacro_arguments", default_value="", description="Such as 'mass:=7 arm:=long'."),
            DeclareLaunchArgument("namespace", default_value="", description="Which robot, where there are several."),
            DeclareLaunchArgument("rate", default_value="1.0", description="Speed, as a multiple of real time."),
            DeclareLaunchArgument(
                "stay", default_value="false", choices=["true", "false"], description="Keep running after the bag."
            ),
            DeclareLaunchArgument(
                "player",
                default_value="auto",
                choices=["auto", "own"],
                description="`auto` prefers `ros2 bag play`; `own` is this package's player.",
            ),
            OpaqueFunction(function=_actions),
        ]
    )
