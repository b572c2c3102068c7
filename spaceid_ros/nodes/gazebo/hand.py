"""The node `gazebo_hand`: the hand's camera and its gripper, both made from Gazebo's true poses.

Gazebo gives each model's pose in the world, and each link's in its model. The target's frame is its grasp point.
"""

import math
from dataclasses import dataclass

import numpy as np
from geometry_msgs.msg import TransformStamped
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future
from std_msgs.msg import Empty, String
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage

from spaceid_ros.devices.camera import CameraSample
from spaceid_ros.errors import InputError
from spaceid_ros.model.robot import Robot
from spaceid_ros.model.spatial import Array, exp, from_quaternion, log, to_quaternion, transform
from spaceid_ros.model.urdf import parse_urdf
from spaceid_ros.nodes.base import SpaceidNode, run
from spaceid_ros.nodes.outputs import SamplePublisher
from spaceid_ros.schema import setting
from spaceid_ros.signals.samples import SECOND

_REACH_DISTANCE = 0.02  # m within which the fingers catch the grasp point, as in the MuJoCo simulator
_REACH_ANGLE = 0.1  # rad, likewise
_BACKLOG = 20  # messages of one model that wait for the other's with the same stamp


@dataclass(frozen=True)
class HandOptions:
    """The hand's own parameters."""

    seed: int = setting(0, "Draws the camera's noise.", "", 0, 2**31)


def _matrix(stamped: TransformStamped) -> Array:
    shift = stamped.transform.translation
    turn = stamped.transform.rotation
    return transform(from_quaternion([turn.x, turn.y, turn.z, turn.w]), [shift.x, shift.y, shift.z])


def _mount(robot: Robot, link: str) -> tuple[str, Array]:
    """The link into which Gazebo merges this one, as it does at each fixed joint, and the transform into it."""
    to_carrier = np.eye(4)
    for carrier in robot.ancestry(link):
        if carrier.joint or carrier.parent is None:
            break
        to_carrier = carrier.transform_to_parent @ to_carrier
    return carrier.name, to_carrier


class HandNode(SpaceidNode):
    """Publishes the target's pose in the camera's frame, and serves the gripper."""

    has_coroutine_services = True

    def __init__(self) -> None:
        super().__init__("gazebo_hand", HandOptions)
        settings = self.settings
        if not (settings.camera.topic and settings.camera.frame and settings.controller.hand_link):
            raise InputError("Gazebo's hand needs 'camera.topic', 'camera.frame' and 'controller.hand_link'.")
        self._rng = np.random.default_rng(self.options.seed)
        self._robot_poses: dict[int, TFMessage] = {}  # by stamp
        self._target_poses: dict[int, TFMessage] = {}
        self._target_to_hand: Array | None = None
        self._weld: Future | None = None  # asked for at the grasp, and done once Gazebo has made it
        self.on_urdf(self._begin)

    def _begin(self, urdf: str) -> None:
        settings = self.settings
        robot = parse_urdf(urdf)
        self._camera_mount = _mount(robot, settings.camera.frame)
        self._hand_mount = _mount(robot, settings.controller.hand_link)
        self._camera = SamplePublisher(self, {"camera": settings.camera.topic})
        self._attach = self.create_publisher(Empty, "gazebo/weld/attach", 10)
        self.create_subscription(TFMessage, "gazebo/robot_poses", lambda m: self._on_poses(self._robot_poses, m), 10)
        self.create_subscription(TFMessage, "gazebo/target_poses", lambda m: self._on_poses(self._target_poses, m), 10)
        self.create_subscription(String, "gazebo/weld/state", self._on_weld, 10)
        service = settings.controller.gripper_service
        self.create_service(Trigger, service, self._grip, callback_group=ReentrantCallbackGroup())

    def _on_poses(self, backlog: dict[int, TFMessage], message: TFMessage) -> None:
        if not message.transforms:
            return
        time = message.transforms[0].header.stamp
        stamp = time.sec * SECOND + time.nanosec
        backlog[stamp] = message
        if stamp in self._robot_poses and stamp in self._target_poses:
            self._sight(stamp, self._robot_poses.pop(stamp), self._target_poses.pop(stamp))
        elif len(backlog) > _BACKLOG:
            del backlog[next(iter(backlog))]
            cause = "The poses of robot and target never share a stamp. Publish both at one rate, from the same step."
            self.get_logger().warning(cause, throttle_duration_sec=10)

    def _sight(self, stamp: int, robot: TFMessage, target: TFMessage) -> None:
        poses = {each.child_frame_id: each for each in robot.transforms}
        model = min(poses, key=len)  # its links are named `model/link`
        target_to_model = np.linalg.inv(_matrix(poses[model])) @ _matrix(target.transforms[0])

        def seen_from(carrier: str, to_carrier: Array) -> Array:
            return np.linalg.inv(_matrix(poses[f"{model}/{carrier}"]) @ to_carrier) @ target_to_model

        self._target_to_hand = seen_from(*self._hand_mount)
        if self._weld and self._weld.done():
            return  # the camera is for a free target
        camera = self.settings.camera
        seen = seen_from(*self._camera_mount)
        position = seen[:3, 3] + self._rng.normal(0.0, camera.position_noise or 0.0, 3)
        rotation = seen[:3, :3] @ exp(self._rng.normal(0.0, camera.orientation_noise or 0.0, 3))
        self._camera.publish([CameraSample(stamp, camera.frame, position.tolist(), to_quaternion(rotation).tolist())])

    def _on_weld(self, state: String) -> None:
        if state.data == "attached" and self._weld and not self._weld.done():
            self._weld.set_result(None)
        elif state.data == "detached" and self._weld and self._weld.done():
            self._weld = None

    async def _grip(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        """Weld the target to the hand where it is, if the fingers reach it."""
        if self._target_to_hand is None:
            response.message = "Gazebo has given no pose of the target."
            return response
        distance = float(np.linalg.norm(self._target_to_hand[:3, 3]))
        angle = float(np.linalg.norm(log(self._target_to_hand[:3, :3])))
        miss = f"{1e3 * distance:.1f} mm and {math.degrees(angle):.1f}° from the hand"
        if distance > _REACH_DISTANCE or angle > _REACH_ANGLE:
            response.message = f"the grasp point is {miss}, out of the fingers' reach."
            return response
        if self._weld is None:
            self._weld = Future(executor=self.executor)
            self._attach.publish(Empty())
        await self._weld
        self.get_logger().info(f"The gripper has closed, with the grasp point {miss}.")
        response.success = True
        return response


def main() -> int:
    """Run the node, and return its exit status."""
    return run(HandNode)
