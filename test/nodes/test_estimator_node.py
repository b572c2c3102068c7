"""The estimator as a process of its own, over DDS: results, services, state, and how it starts and ends."""

import signal

import numpy as np
import pytest

pytest.importorskip("spaceid_ros.msg")

from live_robot import LiveRobot, guessed_urdf, slices
from rcl_interfaces.srv import GetParameters
from rclpy.qos import qos_profile_sensor_data
from rig import scenario, seconds
from std_msgs.msg import String
from std_srvs.srv import SetBool, Trigger
from visualization_msgs.msg import MarkerArray

from spaceid_ros.files.settings_file import settings_text
from spaceid_ros.nodes.base import LATCHED

pytestmark = pytest.mark.nodes


def mass(estimate):
    return estimate.bodies["target"].value[0]


def between(recording, start, end):
    return [sample for sample in recording.samples if start <= seconds(sample) < end]


def test_two_robots_side_by_side_each_learn_their_own_target(ros):
    """One has reliable publishers and its URDF as a parameter; the other best-effort ones and a topic."""
    first = LiveRobot(ros, scenario(seed=0), "/first")
    second = LiveRobot(ros, scenario(seed=1), "/second", qos_profile_sensor_data, robot_description=None)
    second.health("estimate", lambda status, _: "'/second/robot_description'" in status.message)
    urdf = ros.node.create_publisher(String, "/second/robot_description", LATCHED)
    urdf.publish(String(data=guessed_urdf(second.recording)))
    markers = ros.listen(MarkerArray, "/first/inertial_markers", latched=True)
    robots = first.ready(), second.ready()
    assert first.estimate.status == "no_excitation"
    assert abs(first.recording.truth["target"][0] / second.recording.truth["target"][0] - 1) > 0.05

    for parts in zip(*(slices(robot.recording.samples) for robot in robots), strict=True):
        for robot, part in zip(robots, parts, strict=True):
            robot.feed(part)
    for robot in robots:
        estimate = robot.reach()
        assert mass(estimate) == pytest.approx(robot.recording.truth["target"][0], rel=0.01)
        robot.recording.check(estimate, within=0.03)

    status, values = first.health("inputs")
    assert (values["received /first/imu"], values["dropped"]) == ("1501", "0")
    status, _ = first.health("estimate")
    assert status.level == status.OK and status.message.startswith("ok: target")
    markers.clear()
    ros.until(lambda: markers, "markers")
    centre = markers[-1].markers[0].pose.position
    assert np.allclose([centre.x, centre.y, centre.z], first.recording.truth["target"][1:4], atol=0.01)

    assert first.process.stop(signal.SIGINT) == second.process.stop(signal.SIGTERM) == 0
    assert "Last estimate, ok" in first.process.output
    assert "Traceback" not in first.process.output + second.process.output


def test_services_freeze_reset_and_announce(ros):
    robot = LiveRobot(ros).ready()
    guess = mass(robot.estimate)

    def learn(start, end):
        samples = between(robot.recording, start, end)
        robot.feed(samples)
        return robot.reach(samples[-1].stamp)

    assert learn(0, 8).bodies["target"].determined[0]
    assert ros.call(SetBool, "spaceid_estimator/freeze", data=True).success
    frozen = robot.fresh()
    robot.feed(between(robot.recording, 8, 9))
    robot.health("estimate", lambda _, values: values["frozen"] == "True")
    assert (mass(robot.fresh()), robot.stamp) == (mass(frozen), frozen.stamp)
    assert ros.call(SetBool, "spaceid_estimator/freeze", data=False).success
    assert learn(9, 12).bodies["target"].sigma[0] < frozen.bodies["target"].sigma[0]

    assert ros.call(Trigger, "spaceid_estimator/reset").success
    assert (robot.fresh().status, mass(robot.estimate)) == ("no_excitation", pytest.approx(guess))
    for service, start in (("announce_capture", 12), ("announce_release", 20)):
        assert learn(start, start + 8).bodies["target"].determined[0]
        assert ros.call(Trigger, f"spaceid_estimator/{service}").success
        assert not robot.fresh().bodies["target"].determined[0]


def test_resumes_from_its_state_and_leaves_a_damaged_one_in_place(ros, tmp_path):
    state = tmp_path / "state.json"
    robot = LiveRobot(ros, node__state_file=str(state), node__save_period=1000.0).ready()
    samples = between(robot.recording, 0, 15)
    robot.feed(samples)
    learned = robot.reach(samples[-1].stamp).bodies["target"]
    assert robot.process.stop() == 0

    ros.spin(0.2)
    robot.messages.clear()
    robot.process = ros.start("estimator", robot.parameters)
    resumed = robot.ready().estimate.bodies["target"]
    assert resumed.determined[0] and abs(resumed.value[0] - learned.value[0]) < 2 * learned.sigma[0]
    assert robot.process.stop() == 0

    state.write_bytes(damaged := state.read_bytes()[:-40])
    refusing = ros.start("estimator", robot.parameters)
    assert refusing.wait() == 2
    assert str(state) in refusing.output and "Traceback" not in refusing.output
    assert state.read_bytes() == damaged


def test_a_settings_file_in_utf16_is_read_and_parameters_override_it(ros, tmp_path):
    recording = scenario()
    (tmp_path / "robot.urdf").write_text(guessed_urdf(recording), encoding="utf-16")
    tree = {**recording.experiment.settings_tree(), "node": {"publish_rate": "1e1"}}
    (tmp_path / "settings.yaml").write_text(settings_text(tree), encoding="utf-16", newline="\r\n")
    files = {"settings_file": str(tmp_path / "settings.yaml"), "urdf_file": str(tmp_path / "robot.urdf")}
    ros.start("estimator", {**files, "imu.noise": 1, "joints.held": []})
    names = ["node.publish_rate", "imu.noise", "imu.bias", "identify"]
    *numbers, links = ros.call(GetParameters, "spaceid_estimator/get_parameters", names=names).values
    assert [value.double_value for value in numbers] == [10.0, 1.0, 1e-4]
    assert links.string_array_value == ["target"]


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"imu__nosie": 0.1}, "Did you mean 'imu.noise'?"),
        ({"urdf_fiel": "robot.urdf"}, "Did you mean 'urdf_file'?"),
        ({"identify": ["targte"]}, "Did you mean 'target'?"),
        ({"imu__topic": "my imu"}, "'my imu' is not a valid topic name"),
        ({"thrusters__scale": [1, 0.5]}, "settings_file:=FILE"),
        ({"robot_description": None}, "not well-formed XML"),
    ],
)
def test_bad_input_ends_it_with_one_message(ros, parameters, message):
    ros.node.create_publisher(String, "robot_description", LATCHED).publish(String(data="<robot"))
    process = LiveRobot(ros, **parameters).process
    assert process.wait() == 2
    assert message in process.output and "Traceback" not in process.output
