"""The controller's commands, in the forms that ros2_control takes."""

from rclpy.duration import Duration
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from spaceid_ros.control.controller import Command, Controller
from spaceid_ros.model.spatial import Array
from spaceid_ros.nodes.base import SpaceidNode
from spaceid_ros.nodes.outputs import SamplePublisher
from spaceid_ros.signals.samples import ThrustSample

VELOCITY_TOPIC, TRAJECTORY_TOPIC, THRUST_TOPIC = "joint_velocity_commands", "joint_trajectory", "thruster_commands"
_LOOKAHEAD = 0.1  # s to the first point, so that the next trajectory replaces this one before it starts to brake


class CommandPublisher:
    def __init__(self, node: SpaceidNode, controller: Controller) -> None:
        self._settings, self._joints = node.settings.controller, list(controller.limits.names)
        self._clock = node.get_clock()
        self._as_velocity = self._settings.command_type == "velocity"
        kind, topic = (Float64MultiArray, VELOCITY_TOPIC) if self._as_velocity else (JointTrajectory, TRAJECTORY_TOPIC)
        self._publisher = node.create_publisher(kind, topic, 10)
        self._thrusters, self._thrust = controller.thrusters.names, [0.0] * len(controller.thrusters.names)
        topics = {"thrusters": node.settings.thrusters.topic or THRUST_TOPIC} if self._thrusters else {}
        self._firings = SamplePublisher(node, topics, QoSProfile(depth=20, durability=DurabilityPolicy.TRANSIENT_LOCAL))

    def publish(self, command: Command, stamp: int) -> None:
        """Thrust goes out only when it changes."""
        if command.thrust.tolist() != self._thrust:
            self._thrust = command.thrust.tolist()
            self._firings.publish([ThrustSample(stamp, self._thrusters, self._thrust)])
        if self._as_velocity:
            self._publisher.publish(Float64MultiArray(data=command.velocity.tolist()))
        elif command.position is not None:
            self._publisher.publish(self._trajectory(command.position, command.velocity))

    def heard(self) -> list[bool]:
        """Return whether anyone listens, for each topic on which a command stands until it is replaced."""
        publishers = [self._publisher] * self._as_velocity + list(self._firings.publishers.values())
        return [publisher.get_subscription_count() > 0 for publisher in publishers]

    def stop(self) -> None:
        """Tell the drivers to stop, whatever they were last told and by whom."""
        self._thrust = [0.0] * len(self._thrusters)
        self._firings.publish([ThrustSample(self._clock.now().nanoseconds, self._thrusters, self._thrust)])
        if self._as_velocity:
            self._publisher.publish(Float64MultiArray(data=[0.0] * len(self._joints)))

    def _trajectory(self, position: Array, velocity: Array) -> JointTrajectory:
        """It starts on receipt and ends at rest, so the arm also stops if this node dies."""
        ahead = _LOOKAHEAD
        braking = max(float(abs(velocity).max()) / self._settings.max_acceleration, ahead)
        knots = (ahead, ahead, velocity), (ahead + braking, ahead + braking / 2, 0 * velocity)
        points = [
            JointTrajectoryPoint(
                positions=(position + travel * velocity).tolist(),
                velocities=rates.tolist(),
                time_from_start=Duration(seconds=time).to_msg(),
            )
            for time, travel, rates in knots
        ]
        return JointTrajectory(joint_names=self._joints, points=points)
