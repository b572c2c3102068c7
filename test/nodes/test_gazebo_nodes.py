"""The nodes that stand between Gazebo and the controller, with the test in Gazebo's place."""

from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from spaceid_ros.sim.plant import Plant
from spaceid_ros.sim.robots import servicer

SETTINGS = {
    "settings_file": str(Path(__file__).parents[2] / "config/capture_gazebo.yaml"),
    "robot_description": servicer(),
}


def poses(seconds, frames):
    """A message as `PosePublisher` sends it through the bridge, from the position and rotation of each frame."""
    from geometry_msgs.msg import TransformStamped
    from tf2_msgs.msg import TFMessage

    from spaceid_ros.nodes.outputs import filled

    message = TFMessage()
    for name, (position, rotation) in frames.items():
        translation = dict(zip("xyz", position.tolist(), strict=True))
        quaternion = dict(zip("xyzw", Rotation.from_matrix(rotation).as_quat().tolist(), strict=True))
        fields = {
            "header": {"stamp": {"sec": seconds}},
            "transform": {"translation": translation, "rotation": quaternion},
        }
        message.transforms.append(filled(TransformStamped(child_frame_id=name), fields))
    return message


def test_the_hand_sees_the_target_from_the_camera_and_welds_it_only_within_reach(ros):
    from geometry_msgs.msg import PoseStamped
    from std_msgs.msg import Empty, String
    from std_srvs.srv import Trigger
    from tf2_msgs.msg import TFMessage

    plant = Plant(servicer())
    plant.place([0.3, -0.9, 1.7, 0.4, -0.8, 1.1], position=(1, -2, 3), xyzw=Rotation.random(random_state=0).as_quat())
    base, wrist, hand, camera = (plant.link(name) for name in ("base", "link6", "hand", "camera"))
    in_model = (wrist.position - base.position) @ base.rotation, base.rotation.T @ wrist.rotation
    robot = {"servicer/link6": in_model, "servicer": (base.position, base.rotation)}
    ros.start("gazebo_hand", {**SETTINGS, "camera.position_noise": 0.0, "camera.orientation_noise": 0.0})
    publishers = [ros.node.create_publisher(TFMessage, f"gazebo/{model}_poses", 10) for model in ("robot", "target")]
    state = ros.node.create_publisher(String, "gazebo/weld/state", 10)
    sightings, welds, clock = ros.listen(PoseStamped, "target_pose"), ros.listen(Empty, "gazebo/weld/attach"), [0]
    ros.node.create_subscription(Empty, "gazebo/weld/attach", lambda _: state.publish(String(data="attached")), 10)

    def show(position, rotation):
        clock[0] += 1
        publishers[0].publish(poses(clock[0], robot))
        publishers[1].publish(poses(clock[0], {"satellite": (position, rotation)}))
        ros.spin(0.1)
        return sightings and sightings[-1].header.stamp.sec == clock[0]

    assert "no pose" in ros.call(Trigger, "gripper/close").message
    askew = hand.rotation @ Rotation.from_rotvec([0.2, 0, 0]).as_matrix()
    for position, rotation in ((hand.position + np.array([0, 0.03, 0]), hand.rotation), (hand.position, askew)):
        ros.until(lambda position=position, rotation=rotation: show(position, rotation), "a sighting")
        seen = sightings[-1].pose
        in_camera = [seen.position.x, seen.position.y, seen.position.z]
        turn = Rotation.from_quat([getattr(seen.orientation, axis) for axis in "xyzw"]).as_matrix()
        assert sightings[-1].header.frame_id == "camera"
        assert camera.position + camera.rotation @ in_camera == pytest.approx(position, abs=1e-6)
        assert camera.rotation @ turn == pytest.approx(rotation, abs=1e-6)
        answer = ros.call(Trigger, "gripper/close")
        assert not answer.success and "out of the fingers' reach" in answer.message and not welds
    ros.until(lambda: show(hand.position + np.array([0, 0.01, 0]), hand.rotation), "a sighting")
    assert ros.call(Trigger, "gripper/close").success and len(welds) == 1
    assert not show(hand.position, hand.rotation)


def test_the_drivers_split_commands_stop_when_they_cease_and_wait_for_the_estimator(ros):
    from sensor_msgs.msg import JointState
    from spaceid_ros.msg import InertialEstimates
    from std_msgs.msg import Empty, Float64, Float64MultiArray
    from tf2_msgs.msg import TFMessage

    from spaceid_ros.nodes.base import LATCHED
    from spaceid_ros.nodes.outputs import filled

    node = ros.start("gazebo_drivers", SETTINGS)
    joint, thruster = ros.listen(Float64, "gazebo/joint2/velocity"), ros.listen(Float64, "gazebo/thruster7/thrust")
    pauses, resumptions = ros.listen(Empty, "gazebo/pause"), ros.listen(Empty, "gazebo/resume")
    velocities = ros.node.create_publisher(Float64MultiArray, "joint_velocity_commands", 10)
    thrusts = ros.node.create_publisher(JointState, "thruster_commands", 10)
    target = ros.node.create_publisher(TFMessage, "gazebo/target_poses", 10)
    estimates = ros.node.create_publisher(InertialEstimates, "inertial_estimates", LATCHED)
    clock = [0]

    def command(values):
        velocities.publish(Float64MultiArray(data=values))
        thrusts.publish(JointState(name=["thruster7"], effort=[4.0]))
        ros.spin(0.05)

    def let_a_second_pass():
        clock[0] += 1
        target.publish(poses(clock[0], {"satellite": (np.zeros(3), np.eye(3))}))
        ros.spin(0.05)

    def estimate(seconds):
        estimates.publish(filled(InertialEstimates(), {"header": {"stamp": {"sec": seconds}}}))

    ros.until(lambda: command([0.0, 0.25, 0.0, 0.0, 0.0, 0.0]) or (joint and thruster), "the commands")
    ros.until(lambda: command([0.5, 0.5]) or "One was ignored" in node.output, "the warning")
    ros.until(lambda: let_a_second_pass() or joint[-1].data == thruster[-1].data == 0, "the watchdog")
    assert {message.data for message in joint} == {0.25, 0} and {message.data for message in thruster} == {4, 0}
    assert not pauses
    estimate(1)
    ros.until(lambda: let_a_second_pass() or pauses, "a pause")
    assert clock[0] > 5 and not resumptions
    let_a_second_pass()  # the pause takes hold late
    estimate(clock[0])
    ros.until(lambda: len(resumptions) > 1, "the request to run on, and a repeat while time stands still")
