"""The node `gazebo_drivers`: the controller's commands, split up for Gazebo's servos and thrusters."""

import math
from collections.abc import Mapping

from sensor_msgs.msg import JointState
from std_msgs.msg import Float64, Float64MultiArray
from tf2_msgs.msg import TFMessage

from spaceid_ros.errors import InputError
from spaceid_ros.nodes.base import SpaceidNode, run
from spaceid_ros.nodes.controller.commands import THRUST_TOPIC, VELOCITY_TOPIC
from spaceid_ros.nodes.gazebo.pacing import Pacer
from spaceid_ros.signals.samples import SECOND

_WATCHDOG = 0.5  # simulated seconds without a command after which all stops: five times a firing's refresh period


class _Actuators:
    """Actuators of one kind, each of which holds the last value on its topic `gazebo/NAME/QUANTITY`."""

    def __init__(self, node: SpaceidNode, names: tuple[str, ...], quantity: str) -> None:
        self._logger = node.get_logger()
        self._quantity = quantity
        self._publishers = {name: node.create_publisher(Float64, f"gazebo/{name}/{quantity}", 10) for name in names}
        self._values = dict.fromkeys(names, 0.0)
        self._silence: float | None = None  # seconds without a command; None just after one

    def command(self, values: Mapping[str, float]) -> None:
        if not (values and values.keys() <= self._values.keys() and all(map(math.isfinite, values.values()))):
            cause = f"A {self._quantity} command must hold finite values for: {', '.join(self._values)}."
            self._logger.warning(f"{cause} One was ignored.", throttle_duration_sec=10)
            return
        self._silence = None
        for name, value in values.items():
            self._values[name] = value
            self._publishers[name].publish(Float64(data=value))

    def watch(self, seconds: float) -> None:
        """Let this much simulated time pass."""
        self._silence = 0.0 if self._silence is None else self._silence + seconds
        if any(self._values.values()) and self._silence > _WATCHDOG:
            self._logger.warning(f"No {self._quantity} command for {_WATCHDOG:g} s: it is set to zero.")
            self.command(dict.fromkeys(self._values, 0.0))


class DriversNode(SpaceidNode):
    """Passes each joint's and each thruster's command to its own topic."""

    def __init__(self) -> None:
        super().__init__("gazebo_drivers")
        controller = self.settings.controller
        if controller.command_type != "velocity" or not controller.joints:
            raise InputError("Gazebo's servos need 'controller.joints', and 'controller.command_type: velocity'.")
        self._servos = _Actuators(self, controller.joints, "velocity")
        self._thrusters = _Actuators(self, self.settings.thrusters.names, "thrust")
        self.create_subscription(Float64MultiArray, controller.command_topic or VELOCITY_TOPIC, self._on_velocity, 10)
        self.create_subscription(JointState, self.settings.thrusters.topic or THRUST_TOPIC, self._on_thrust, 10)
        self._pacer = Pacer(self)
        self.create_subscription(TFMessage, "gazebo/target_poses", self._on_time, 1)

    def _on_time(self, message: TFMessage) -> None:
        """The target's poses tell the time at a hundredth of the cost of `/clock`."""
        for pose in message.transforms[:1]:
            now = pose.header.stamp.sec * SECOND + pose.header.stamp.nanosec
            for actuators in (self._servos, self._thrusters):
                actuators.watch((now - self._pacer.now) / SECOND)
            self._pacer.now = now

    def _on_velocity(self, message: Float64MultiArray) -> None:
        joints = self.settings.controller.joints
        self._servos.command(dict(zip(joints, message.data, strict=True)) if len(message.data) == len(joints) else {})

    def _on_thrust(self, message: JointState) -> None:
        self._thrusters.command(dict(zip(message.name, message.effort, strict=False)))


def main() -> int:
    """Run the node, and return its exit status."""
    return run(DriversNode)
