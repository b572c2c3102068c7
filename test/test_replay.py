"""The bag player, and the launch files under the real `ros2 launch`."""

import re
from pathlib import Path

import pytest

pytest.importorskip("spaceid_ros.msg")

from live_robot import LiveRobot, guessed_urdf
from rig import scenario
from rosgraph_msgs.msg import Clock

from spaceid_ros.files.bag.writer import write_bag
from spaceid_ros.signals.samples import SECOND

EXAMPLE = Path(__file__).parents[1] / "config" / "example.yaml"


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, recording = tmp_path_factory.mktemp("with space"), scenario(duration=20.0)
    write_bag(folder / "bag", recording.samples, recording.settings())
    (folder / "robot.urdf").write_text(guessed_urdf(recording))
    return recording, folder / "bag", folder / "robot.urdf"


def test_the_player_feeds_the_estimator_under_simulated_time(ros, files):
    recording, bag, _ = files
    clock = ros.listen(Clock, "/clock")
    player = ros.start("player", {"settings_file": str(EXAMPLE), "bag": str(bag), "rate": 5.0, "wait": 60}, "/robot")
    ros.until(lambda: ros.node.count_publishers("/clock"), "the player")  # it waits for the estimator, but not for us
    robot = LiveRobot(ros, recording, "/robot", use_sim_time=True).ready()
    ros.until(lambda: not player.running, "the bag's end")
    assert player.wait() == 0
    recording.check(robot.reach(), within=0.05)
    assert robot.health("inputs")[1]["received /robot/imu"] == "1001"
    times = [message.clock.sec * SECOND + message.clock.nanosec for message in clock]
    assert times == sorted(times) and recording.samples[0].stamp <= times[0] < times[-1] <= recording.samples[-1].stamp
    assert times[-1] - times[0] > 15 * SECOND


def test_the_player_names_a_missing_topic_and_stops_on_ctrl_c(ros, files):
    given = {"settings_file": str(EXAMPLE), "bag": str(files[1]), "wait": 0}
    lacking, playing = ros.start("player", {**given, "imu.topic": "gyro"}), ros.start("player", given)
    assert lacking.wait() == 2 and "/imu (sensor_msgs/msg/Imu)" in lacking.output
    ros.until(lambda: "Playing" in playing.output, "playing")
    assert playing.stop() == 0 and "Traceback" not in playing.output


def test_estimator_launch(ros, files):
    recording, _, urdf = files
    launch = ros.launch("estimator.launch.py", config=EXAMPLE, urdf=urdf, namespace="robot")
    robot = LiveRobot(ros, recording, "/robot", start=False)
    robot.process = launch
    assert list(robot.ready().estimate.bodies) == ["target"]
    assert launch.stop() == 0 and "finished cleanly" in launch.output


def test_replay_launch_ends_with_the_estimate(ros, files):
    recording, bag, urdf = files
    launch = ros.launch("replay.launch.py", bag=bag, config=EXAMPLE, urdf=urdf, rate=5)
    assert launch.wait() == 0
    mass = re.search(r"Last estimate, ok: target (\S+)", launch.output)[1]
    assert float(mass) == pytest.approx(recording.truth["target"][0], rel=0.02)
    assert launch.output.count("finished cleanly") == 2
