"""The controller's commands, in the forms that ros2_control takes."""

from builtin_interfaces.msg import Time
from rclpy.duration import Duration
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from spaceid_ros.control.actuators.streaming import held_position, stopping_trajectory
from spaceid_ros.control.controller import Command, Controller
from spaceid_ros.model.spatial import Array
from spaceid_ros.nodes.base import SpaceidNode
from spaceid_ros.nodes.controller.thrust_publisher import ThrustPublisher
from spaceid_ros.nodes.outputs import resolved_topic
from spaceid_ros.signals.samples import SECOND

VELOCITY_TOPIC = "joint_velocity_commands"
POSITION_TOPIC = "joint_position_commands"
TRAJECTORY_TOPIC = "joint_trajectory"
THRUST_TOPIC = "thruster_commands"
_FORMS = {
    "velocity": (Float64MultiArray, VELOCITY_TOPIC),
    "position": (Float64MultiArray, POSITION_TOPIC),
    "trajectory": (JointTrajectory, TRAJECTORY_TOPIC),
}


class CommandPublisher:
    """Sends each command to the arm's driver, in the form of `controller.command_type`, and to the thrusters'."""

    def __init__(self, node: SpaceidNode, controller: Controller) -> None:
        self._settings = node.settings.controller
        self._joints = list(controller.joint_names)
        kind, topic = _FORMS[self._settings.command_type]
        self._publisher = node.create_publisher(kind, resolved_topic(node, self._settings.command_topic or topic), 10)
        self.arm_holds_speed = self._settings.command_type == "velocity"  # the other forms end at rest by themselves
        self.thrusters: ThrustPublisher | None = None
        if controller.thruster_names:
            self.thrusters = ThrustPublisher(node, controller, node.settings.thrusters.topic or THRUST_TOPIC)

    def publish(self, command: Command, stamp: int) -> None:
        """Send the command that was worked out at `stamp`, in nanoseconds."""
        if self.thrusters:
            self.thrusters.publish(command.thrust, stamp)
        form = self._settings.command_type
        if form == "velocity":
            self._send_array(command.velocity.tolist())
        elif command.position is None:
            return
        elif form == "position":
            self._send_array(held_position(command.position, command.velocity, 1 / self._settings.rate).tolist())
        else:
            self._publisher.publish(self._trajectory(stamp, command.position, command.velocity))

    @property
    def arm_listeners(self) -> int:
        """How many subscribers get the arm's commands."""
        return self._publisher.get_subscription_count()

    def stop_arm(self) -> None:
        """Tell a velocity controller to stand still."""
        self._send_array([0.0] * len(self._joints))

    def _send_array(self, values: list[float]) -> None:
        self._publisher.publish(Float64MultiArray(data=values))

    def _trajectory(self, stamp: int, position: Array, velocity: Array) -> JointTrajectory:
        trajectory = stopping_trajectory(stamp, position, velocity, self._settings.max_acceleration)
        message = JointTrajectory(joint_names=self._joints)
        message.header.stamp = Time(sec=trajectory.start // SECOND, nanosec=trajectory.start % SECOND)
        message.points = [
            JointTrajectoryPoint(
                positions=point.position.tolist(),
                velocities=point.velocity.tolist(),
                time_from_start=Duration(seconds=point.time).to_msg(),
            )
            for point in trajectory.points
        ]
        return message
