"""What every node shares: its settings, its robot, and how it starts and ends."""

import signal
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import rclpy
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions
from rclpy.task import Future
from std_msgs.msg import String

from spaceid_ros.errors import InputError
from spaceid_ros.files.urdf_file import read_urdf, xacro_arguments
from spaceid_ros.nodes.parameters import take_parameters

try:
    from rclpy.experimental import EventsExecutor as Executor  # half the CPU per message
except ImportError:
    Executor = SingleThreadedExecutor

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
BAD_INPUT = 2


@dataclass(frozen=True)
class _NoOptions:
    pass


class SpaceidNode(Node):
    """A node with checked `settings`, and with `options`: an instance of the dataclass of its own settings."""

    has_coroutine_services = False  # Jazzy's events executor does not await them

    def __init__(self, name: str, options: type = _NoOptions) -> None:
        super().__init__(name)
        self._inputs, self.options, self.settings = take_parameters(self, options)
        self._wall_clock = Clock(clock_type=ClockType.STEADY_TIME)
        self.finishing = False
        self.error: BaseException | None = None

    def every(self, seconds: float, callback: Callable[[], object]) -> Any:
        """Return a timer that runs even while simulated time stands still."""
        return self.create_timer(seconds, callback, clock=self._wall_clock)

    def on_urdf(self, callback: Callable[[str], None]) -> None:
        """Call back once with the URDF's text: now, if a parameter gives it, or else when its topic does."""
        inputs = self._inputs
        if inputs.urdf_file:
            callback(read_urdf(inputs.urdf_file, xacro_arguments(inputs.xacro_arguments.split())))
            return
        if inputs.robot_description:
            callback(inputs.robot_description)
            return
        first: list[str] = []

        def receive(message: String) -> None:
            if not first:
                first.append(message.data)
                try:
                    callback(message.data)
                except InputError as error:
                    self.finish(error)
            elif message.data != first[0]:
                self.get_logger().warning("The robot's description has changed. Restart this node to use the new one.")

        topic = self.create_subscription(String, "robot_description", receive, LATCHED).topic_name
        self.get_logger().info(f"Waiting for the URDF on '{topic}'.")

    def finish(self, error: BaseException | None = None) -> None:
        """End the node soon, with `error` if one is given. Any thread may call this."""
        self.error = self.error or error
        self.finishing = True

    def close(self) -> None:
        """Finish the node's work.

        This is called once after the last callback, while messages can still be published.
        """


def run(make_node: Callable[[], SpaceidNode]) -> int:
    """Run a node until it finishes or is signalled to stop. Returns the exit status."""
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _: signals.append(number))
    try:
        _init()
        _spin(make_node(), lambda: bool(signals))
    except InputError as error:
        print(f"spaceid: {error}", file=sys.stderr)
        return BAD_INPUT
    finally:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)  # under `ros2 launch`, Ctrl-C can come twice
        rclpy.try_shutdown()
    return 0


def _init() -> None:
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except Exception as error:  # rclpy's argument errors share no public base
        cause = str(error).split(", at ")[0]
        raise InputError(
            f"ROS cannot read the arguments: {cause}. A settings file that it refuses can be given as "
            "'-p settings_file:=FILE'."
        ) from None


def _spin(node: SpaceidNode, signalled: Callable[[], bool]) -> None:
    executor = SingleThreadedExecutor() if node.has_coroutine_services else Executor()
    executor.add_node(node)
    try:
        while not (node.finishing or signalled()):
            # Always with a timeout: without one, some builds of the events executor never wake.
            executor.spin_until_future_complete(Future(executor=executor), timeout_sec=0.1)
    finally:
        node.close()
        executor.shutdown()
        node.destroy_node()
    if node.error:
        raise node.error
