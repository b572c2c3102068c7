"""The node `spaceid_simulator`: the demo's robot and a tumbling target, in MuJoCo.

Simulated time waits for each command and for an estimator that falls behind, so a busy machine only slows the run.
The target appears with the first command, or it would have turned away before anyone had typed a goal.
"""

import time

import numpy as np
from builtin_interfaces.msg import Time
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray, String
from std_srvs.srv import Trigger
from trajectory_msgs.msg import JointTrajectory

from spaceid_ros.model.spatial import Array
from spaceid_ros.msg import InertialEstimates, SimulatorTruth
from spaceid_ros.nodes.base import LATCHED, SpaceidNode, run
from spaceid_ros.nodes.controller.commands import POSITION_TOPIC, THRUST_TOPIC, TRAJECTORY_TOPIC, VELOCITY_TOPIC
from spaceid_ros.nodes.estimate_message import ESTIMATES_TOPIC
from spaceid_ros.nodes.outputs import SamplePublisher
from spaceid_ros.settings import parse_settings
from spaceid_ros.settings.simulator import SimulatorOptions
from spaceid_ros.signals.samples import SECOND
from spaceid_ros.sim.capture.scenes import servicer_scene
from spaceid_ros.sim.capture.world import MISSED, TICK, World

_PATIENCE = 5.0  # real seconds after which time runs on without a command or an estimate
_PATIENCE_AT_REST = 0.25  # likewise after a command to stand still, which may have been a goal's last
_ESTIMATOR_LAG = 2 * SECOND  # behind which an estimator is waited for
_POSITION_GAIN = 2.0  # 1/s, with which the servos follow a trajectory's positions
_TRUTH_PERIOD = SECOND // 10
_FASTEST = 100.0  # rad/s or m/s: a command beyond it would only break the simulation


class SimulatorNode(SpaceidNode):
    """Advances the world by one tick for each command, and publishes its sensors."""

    def __init__(self) -> None:
        super().__init__("spaceid_simulator", SimulatorOptions)
        scene = servicer_scene(self.options.seed, tolerance=self.options.tolerance)
        self._world = World(scene, self.options.seed)
        self._world.target_present = False
        self._joints = self._world.plant.joint_names
        self._velocity = np.zeros(len(self._joints))
        self._thrust = np.zeros(len(scene.thrusters))
        self._position: Array | None = None  # the last that was commanded
        self._commanded: int | None = None  # when the last command came, while they are coming
        self._estimated = self._given_up = 0  # stamps: of the newest estimate, and of one that nothing followed
        self._ticked = time.monotonic()
        self._is_due = False
        topics = {**parse_settings(scene.sensors.settings()).topics, **self.settings.topics}
        thrust_topic = topics.pop("thrusters", THRUST_TOPIC)
        self._sensors = SamplePublisher(self, topics)
        self._clock_publisher = self.create_publisher(Clock, "/clock", 10)
        self._truth = self.create_publisher(SimulatorTruth, "~/truth", 10)
        self.create_publisher(String, "robot_description", LATCHED).publish(String(data=scene.urdf))
        self.create_subscription(JointState, thrust_topic, self._on_thrust, 100)
        self.create_subscription(Float64MultiArray, VELOCITY_TOPIC, lambda m: self._obey(np.array(m.data)), 10)
        self.create_subscription(Float64MultiArray, POSITION_TOPIC, self._on_position, 10)
        self.create_subscription(JointTrajectory, TRAJECTORY_TOPIC, self._on_trajectory, 10)
        self.create_subscription(InertialEstimates, ESTIMATES_TOPIC, self._on_estimate, LATCHED)
        self.create_service(Trigger, self.settings.controller.gripper_service, self._grip)
        self.every(TICK / self.options.speed, self._on_timer)

    def _on_thrust(self, message: JointState) -> None:
        names = list(self._world.scene.thrusters)
        for name, thrust in zip(message.name, message.effort, strict=False):
            if name in names and np.isfinite(thrust):
                self._thrust[names.index(name)] = np.clip(thrust, 0.0, self.settings.controller.max_thrust)

    def _on_estimate(self, message: InertialEstimates) -> None:
        self._estimated = message.header.stamp.sec * SECOND + message.header.stamp.nanosec

    def _on_position(self, message: Float64MultiArray) -> None:
        """The servos take the speed of the stream of positions, and close in on the newest."""
        position = np.array(message.data)
        if position.shape != self._velocity.shape:
            self._obey(position)
            return
        before = position if self._position is None or self._commanded is None else self._position
        self._position = position
        rate = (position - before) * self.settings.controller.rate
        self._obey((rate + _POSITION_GAIN * (before - self._world.plant.joint_positions)) * rate.any())

    def _on_trajectory(self, message: JointTrajectory) -> None:
        """Only the first point is followed, as befits a stream of short trajectories."""
        point = message.points[0] if message.points else None
        if point is None or not len(point.positions) == len(point.velocities) == len(message.joint_names):
            self._obey(np.zeros(0))
            return
        ahead = point.time_from_start.sec + point.time_from_start.nanosec / SECOND
        now = self._world.plant.joint_positions
        velocity = np.zeros(len(self._joints))
        for name, position, rate in zip(message.joint_names, point.positions, point.velocities, strict=True):
            if name in self._joints:
                index = self._joints.index(name)
                velocity[index] = rate + _POSITION_GAIN * (position - ahead * rate - now[index])
        self._obey(velocity if any(point.velocities) else 0 * velocity)

    def _obey(self, velocity: Array) -> None:
        if velocity.shape != self._velocity.shape or not (abs(velocity) < _FASTEST).all():
            cause = f"A command must hold finite values for: {', '.join(self._joints)}. One was ignored."
            self.get_logger().warning(cause, throttle_duration_sec=10)
            return
        self._velocity = velocity
        self._commanded = self._world.stamp
        self._world.target_present = True
        self._advance()

    def _grip(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        response.success = self._world.grasp()
        response.message = "" if response.success else MISSED
        return response

    def _on_timer(self) -> None:
        self._is_due = True
        waited = time.monotonic() - self._ticked
        if waited > _PATIENCE_AT_REST:  # `/clock` is best effort, and a controller that missed a tick sends no command
            self._clock_publisher.publish(Clock(clock=self._stamp()))
        if waited > (_PATIENCE if self._velocity.any() else _PATIENCE_AT_REST):
            self._commanded = None
        if waited > _PATIENCE:
            self._given_up = self._estimated
        self._advance()

    def _stamp(self) -> Time:
        return Time(sec=self._world.stamp // SECOND, nanosec=self._world.stamp % SECOND)

    def _advance(self) -> None:
        world = self._world
        period = round(SECOND / self.settings.controller.rate)
        if not self._is_due or (self._commanded is not None and world.stamp - self._commanded >= period):
            return
        if self._estimated > self._given_up and world.stamp - self._estimated > _ESTIMATOR_LAG:
            return
        world.advance(self._velocity, self._thrust)
        self._ticked = time.monotonic()
        self._is_due = False
        stamp = self._stamp()
        self._sensors.publish(world.read())
        self._clock_publisher.publish(Clock(clock=stamp))
        if world.stamp % _TRUTH_PERIOD == 0:
            truth = SimulatorTruth(stamp=stamp, holds_target=world.holds_target)
            (truth.position_error, truth.orientation_error) = world.errors()
            (truth.base_rate, truth.target_rate) = world.rates()
            truth.target_mass = float(world.scene.target_values[0])
            self._truth.publish(truth)


def main() -> int:
    """Run the node, and return its exit status."""
    return run(SimulatorNode)
