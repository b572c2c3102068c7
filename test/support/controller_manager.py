"""A stand-in for the controller manager of config/ros2_controllers.yaml: its topics over DDS, on the demo's plant."""

from pathlib import Path

import numpy as np
import yaml
from builtin_interfaces.msg import Time
from control_msgs import action
from rclpy.action import ActionServer
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Float64MultiArray
from stock_controllers import ForwardController, Point, TrajectoryController, gripper_controller
from trajectory_msgs.msg import JointTrajectory

from spaceid_ros.nodes.outputs import SamplePublisher
from spaceid_ros.signals.samples import SECOND
from spaceid_ros.sim.capture.scenes import servicer_scene
from spaceid_ros.sim.capture.world import World

FILE = yaml.safe_load((Path(__file__).parents[2] / "config/ros2_controllers.yaml").read_text())
PARAMETERS = {name: section["ros__parameters"] for name, section in FILE.items()}
HANDLE = 0.02  # the finger's position on the target
FULL_THRUST = 10.0  # N


def _seconds(time):
    return time.sec + time.nanosec / SECOND


def serve_gripper(ros, type_name, name, end_of):
    """`end_of(position, effort)` gives a goal's `Closing`."""
    kind, is_parallel = getattr(action, type_name), type_name.startswith("Parallel")

    def execute(handle):
        command = handle.request.command
        if is_parallel:
            (position,), effort = command.position, next(iter(command.effort), None)
        else:
            position, effort = command.position, command.max_effort
        closing = end_of(position, effort)
        handle.succeed() if closing.succeeded else handle.abort()
        result = kind.Result(stalled=closing.stalled, reached_goal=closing.reached_goal)
        if is_parallel:
            result.state.position = [closing.position]
        else:
            result.position = closing.position
        return result

    ros._exit.callback(ActionServer(ros.node, kind, name, execute).destroy)  # or it outlives the test


class ControllerManager:
    """Runs the controller `arm`, and the others that the file lists. Time passes only in `tick`."""

    def __init__(self, ros, arm):
        self.ros, self.world = ros, World(servicer_scene(0), 0, start_stamp=SECOND)
        self.world.target_present = False
        self.duty_cycles, self._commands, self._time = [[0.0] * 12], 0, self.world.stamp / SECOND
        self.deaf = set()  # of "arm" and "thrusters": the drivers whose messages are lost
        self.lost = {"arm": [], "thrusters": []}
        self._follow, self.world.plant.follow = self.world.plant.follow, self._drive
        assert PARAMETERS[arm]["joints"] == list(self.world.plant.joint_names)
        assert PARAMETERS["thruster_controller"]["joints"] == list(self.world.scene.thrusters)
        subscribe = ros.node.create_subscription
        if PARAMETERS["controller_manager"][arm]["type"].endswith("/JointTrajectoryController"):
            self._law = TrajectoryController(*PARAMETERS[arm]["command_interfaces"])
            subscribe(JointTrajectory, f"{arm}/joint_trajectory", self._on_trajectory, qos_profile_sensor_data)
        else:
            self._law = ForwardController(PARAMETERS[arm]["interface_name"])
            subscribe(Float64MultiArray, f"{arm}/commands", self._on_array, qos_profile_sensor_data)
        subscribe(Float64MultiArray, "thruster_controller/commands", self._on_thrust, qos_profile_sensor_data)
        serve_gripper(ros, "ParallelGripperCommand", "gripper_controller/gripper_cmd", self._close)
        topics = {"imu": "imu_broadcaster/imu", "joints": "joint_states", "camera": "target_pose"}
        self.sensors = SamplePublisher(ros.node, topics)
        self._clock = ros.node.create_publisher(Clock, "/clock", 10)

    def _on_trajectory(self, message):
        assert message.joint_names == list(self.world.plant.joint_names)
        points = [
            Point(_seconds(p.time_from_start), *map(np.array, (p.positions, p.velocities))) for p in message.points
        ]
        self._law.receive(_seconds(message.header.stamp), points, self._time)
        self._commands += 1

    def _on_array(self, message):
        (self.lost["arm"].append if "arm" in self.deaf else self._law.receive)(list(message.data))
        self._commands += 1

    def _on_thrust(self, message):
        (self.lost["thrusters"] if "thrusters" in self.deaf else self.duty_cycles).append(list(message.data))

    def _close(self, position, _):
        return gripper_controller(position, HANDLE if self.world.grasp() else 0.0)

    def _drive(self, tick, _):
        plant = self.world.plant
        self._follow(tick, self._law.update(self._time, plant.joint_positions, plant.joint_velocities))
        self._time += tick

    def tick(self, patience=0.005):
        """Let one command's period pass, and wait this many real seconds for the next command."""
        world, before = self.world, self._commands
        world.advance(np.zeros(6), FULL_THRUST * np.array(self.duty_cycles[-1]))
        self.sensors.publish(world.read())
        self._clock.publish(Clock(clock=Time(sec=world.stamp // SECOND, nanosec=world.stamp % SECOND)))
        for _ in range(round(patience / 0.001)):
            if self._commands > before:
                return
            self.ros.spin(0.001)

    def until(self, condition, what):
        """Let time pass until `condition()` is true."""
        self.ros.until(lambda: condition() or self.tick(), what)

    def run(self, goal):
        """The goal's result. Time waits for each command, so a busy machine only slows the run."""
        self.world.target_present = True
        while not goal._ended.done():
            self.tick(patience=1.0)
        return goal.result()
