"""The estimator node on the streams of a real rig: wrong clocks, wrong topics, mess and floods."""

import sys
from dataclasses import replace

import numpy as np
import pytest

pytest.importorskip("spaceid_ros.msg")

from geometry_msgs.msg import TransformStamped
from live_robot import SLICE, LiveRobot, slices
from rclpy.qos import qos_profile_sensor_data
from rclpy.serialization import serialize_message
from rig import scaled, scenario, seconds
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu, JointState
from std_msgs.msg import String

from spaceid_ros.devices.imu import ImuSample
from spaceid_ros.devices.joints import JointSample
from spaceid_ros.devices.odometry import PoseSample, TwistSample
from spaceid_ros.nodes.base import LATCHED
from spaceid_ros.nodes.outputs import SamplePublisher, filled
from spaceid_ros.signals.samples import SECOND

pytestmark = pytest.mark.nodes

# A node of its own that publishes and listens, since one DDS participant can give a topic only one type.
PUBLISH = """
import sys, rclpy
from spaceid_ros.nodes.outputs import message_class
rclpy.init()
node, kind = rclpy.create_node("other"), message_class(sys.argv[2])
publisher = node.create_publisher(kind, sys.argv[1], 10)
node.create_subscription(kind, sys.argv[1], lambda _: None, 10)
node.create_timer(0.05, lambda: publisher.publish(kind()))
rclpy.spin(node)
"""


def feed_with_clock(robot, samples, unstamped):
    """Publish /clock at 10 Hz, and the kinds of sample in `unstamped` with zero stamps."""
    clock = robot.ros.node.create_publisher(Clock, "/clock", 10)
    robot.ros.until(clock.get_subscription_count, "a subscriber to /clock")
    for part in slices(samples):
        time = dict(zip(("sec", "nanosec"), divmod(part[0].stamp, SECOND), strict=True))
        clock.publish(filled(Clock(), {"clock": time}))
        robot.send([each._replace(stamp=0) if isinstance(each, unstamped) else each for each in part], lead=0)


def test_learning_goes_on_when_time_steps_back(ros):
    recording = scenario(duration=15.0)
    robot = LiveRobot(ros, recording).ready()
    robot.feed()
    before = robot.reach().bodies["target"].sigma[0]
    again = slices(recording.samples)
    straggler = next(sample for sample in reversed(recording.samples) if isinstance(sample, ImuSample))
    for part in [*again[:10], [straggler], *again[10:]]:
        robot.feed(part)
    estimate = robot.reach()
    assert estimate.status == "ok" and estimate.bodies["target"].sigma[0] < 0.9 * before
    assert estimate.bodies["target"].value[0] == pytest.approx(recording.truth["target"][0], rel=0.02)
    _, values = robot.health("inputs")
    assert (values["time_jumps"], values["off_clock"]) == ("1", "1")


def test_stamps_outrun_a_slow_clock_and_lend_their_time_to_unstamped_odometry(ros):
    robot = LiveRobot(ros, scenario(duration=20.0), use_sim_time=True, node__diagnostic_rate=100.0).ready()
    feed_with_clock(robot, robot.recording.samples, PoseSample | TwistSample)
    robot.recording.check(robot.reach(), within=0.05)
    assert "repeated" not in robot.health("inputs")[1]
    assert robot.process.output.count("are zero") == 1


def test_without_any_stamp_the_time_of_receipt_is_used(ros):
    samples = [sample for sample in scenario().samples if seconds(sample) <= 4 and sample.stamp % SLICE == 0]
    robot = LiveRobot(ros, use_sim_time=True).ready()
    feed_with_clock(robot, samples, tuple)
    robot.reach(samples[-1].stamp)
    _, values = robot.health("inputs")
    assert sum("are zero" in text for text in values.values()) == 3
    assert robot.process.output.count("'/imu' are zero") == 1


def test_a_messy_stream_gives_the_right_answer_and_is_counted(ros):
    rng, clean = np.random.default_rng(0), scenario()

    def gyro(sample):
        draw = rng.random()
        if draw < 0.02:
            return sample._replace(angular_velocity=[np.nan, 0.0, np.inf] if draw < 0.01 else [1.0, -2.0, 0.5])
        return [sample, sample] if draw < 0.04 else None if draw < 0.08 else sample

    def joints(sample):
        halves = [JointSample(sample.stamp, *(each[part] for each in sample[1:])) for part in np.s_[:2:-1, :3]]
        return [*halves, JointSample(sample.stamp, ["gripper"], [0.1], [])]

    recording = clean.changed(ImuSample, gyro).changed(JointSample, joints)
    recording = recording.changed(PoseSample, lambda s: s._replace(xyzw=scaled(s.xyzw, rng.choice([-1, 1]))))
    delays = [SLICE // 2 * (isinstance(each, ImuSample) and rng.random() < 0.1) for each in recording.samples]
    order = np.argsort(
        [each.stamp + delay for each, delay in zip(recording.samples, delays, strict=True)], kind="stable"
    )
    robot = LiveRobot(ros, replace(recording, samples=[recording.samples[index] for index in order])).ready()
    robot.feed()
    clean.check(robot.reach(clean.samples[-1].stamp), within=0.03)
    _, values = robot.health("inputs")
    assert all(int(values[kind]) > 5 for kind in ("invalid", "outliers", "repeated", "reordered"))


def test_a_misfit_reaches_the_message_and_the_diagnostics(ros):
    in_degrees = scenario(duration=6.0).changed(
        ImuSample, lambda sample: sample._replace(angular_velocity=scaled(sample.angular_velocity, 57.3))
    )
    robot = LiveRobot(ros, in_degrees).ready()
    robot.feed()
    status, _ = robot.health("estimate", lambda status, _: status.level == status.ERROR)
    assert robot.fresh().status == "misfit" and robot.estimate.causes
    assert status.message.startswith("misfit: ")


def test_topics_that_are_silent_absent_or_of_a_wrong_type_are_named(ros):
    ros.node.create_publisher(String, "wrong", 1)
    robot = LiveRobot(ros, camera__topic="absent", thrusters__topic="wrong", node__silence=0.3).ready()
    texts = "'/imu' is silent", "'/absent' has no publisher", "'/wrong' carries std_msgs/msg/String"
    status, _ = robot.health("inputs", lambda status, _: all(text in status.message for text in texts))
    assert status.level == status.WARN

    latecomer = SamplePublisher(ros.node, {"imu": "imu"}, qos_profile_sensor_data)  # the subscription was reliable
    ros.until(lambda: latecomer.heard, "a best-effort subscription")

    def heard(status, _):
        latecomer.publish(robot.recording.samples[:1])
        return "'/imu'" not in status.message

    robot.health("inputs", heard)


def test_a_message_that_is_cut_short_is_named_and_counted_and_learning_goes_on(ros):
    robot = LiveRobot(ros, scenario(duration=20.0)).ready()
    robot.sensors.publishers["imu"].publish(serialize_message(Imu())[:40])
    _, values = robot.health("inputs", lambda status, _: "'/imu' is damaged" in status.message)
    assert values["unreadable"] == "1"
    robot.feed()
    robot.recording.check(robot.reach(), within=0.05)


def test_a_frame_that_the_urdf_lacks_is_named_until_tf_static_gives_it(ros):
    tf2 = pytest.importorskip("tf2_msgs.msg")
    upside_down = scenario(duration=20.0).changed(
        ImuSample,
        lambda s: s._replace(frame="gyro", angular_velocity=scaled(s.angular_velocity, np.array([1, -1, -1]))),
    )
    robot = LiveRobot(ros, upside_down).ready()
    robot.feed([sample for sample in upside_down.samples if seconds(sample) < 2])
    ros.until(lambda: "Unknown imu frame" in robot.process.output and "'gyro'" in robot.process.output, "the error")
    fields = {"header": {"frame_id": "base"}, "child_frame_id": "gyro", "transform": {"rotation": {"x": 1.0, "w": 0.0}}}
    frames = ros.node.create_publisher(tf2.TFMessage, "/tf_static", LATCHED)
    frames.publish(tf2.TFMessage(transforms=[filled(TransformStamped(), fields)]))
    ros.until(frames.get_subscription_count, "a subscriber to /tf_static")
    ros.spin(0.2)
    robot.feed([sample for sample in upside_down.samples if seconds(sample) >= 2])
    upside_down.check(robot.reach(), within=0.05)
    robot.health("inputs", lambda status, _: status.level != status.ERROR)


def test_a_flood_is_dropped_and_counted(ros):
    robot = LiveRobot(ros, node__max_message_rate=100.0, node__queue_length=5, node__publish_rate=1.0).ready()
    robot.sensors.publish([sample for sample in robot.recording.samples if isinstance(sample, ImuSample)][:900])
    _, values = robot.health("inputs", lambda _, values: values["received /imu"] == "900")
    assert int(values["over_rate"]) > 0 and int(values["dropped"]) > 0
    ros.until(lambda: "Messages are being dropped" in robot.process.output, "the warning")


def test_a_topic_that_changes_its_type_is_followed(ros):
    robot = LiveRobot(ros, scenario(duration=20.0)).ready()
    robot.feed([sample for sample in robot.recording.samples if seconds(sample) < 1])
    ros.node.destroy_publisher(robot.sensors.publishers.pop("odometry"))
    other = ros.run(sys.executable, "-c", PUBLISH, "odom", "geometry_msgs/msg/PoseStamped")
    before = int(robot.health("inputs")[1]["received /odom"])
    robot.health("inputs", lambda _, values: int(values["received /odom"]) > before + 3)
    other.stop()
    assert robot.process.running and "Traceback" not in robot.process.output


def test_thrust_is_heard_in_the_type_that_its_driver_listens_to(ros):
    ros.node.create_publisher(JointState, "thrust", 1)
    robot = LiveRobot(ros, thrusters__topic="thrust", thrusters__names=["thruster1"]).ready()
    ros.until(lambda: ros.node.count_subscribers("/thrust"), "a subscription in the first type")
    ros.run(sys.executable, "-c", PUBLISH, "thrust", "std_msgs/msg/Float64MultiArray")
    robot.health("inputs", lambda _, values: int(values["received /thrust"]) > 3)


def test_a_target_on_tf_is_read_and_its_absence_is_named(ros):
    tf2 = pytest.importorskip("tf2_msgs.msg")
    frames = ros.node.create_publisher(tf2.TFMessage, "/tf", 10)
    robot = LiveRobot(ros, camera__topic="/tf", camera__target_frame="tag_7", node__silence=60.0).ready()

    def after(child, words_are_there):
        fields = {"header": {"frame_id": "camera"}, "child_frame_id": child, "transform": {"translation": {"z": 1.0}}}

        def holds(status, _):
            frames.publish(tf2.TFMessage(transforms=[filled(TransformStamped(), fields)]))
            return ("'tag_7'. Did you mean 'tag_6'?" in status.message) == words_are_there

        robot.health("inputs", holds)

    after("tag_6", True)
    after("tag_7", False)
