"""The bag player, and the launch files under the real `ros2 launch`."""

import re
from pathlib import Path

import pytest

pytest.importorskip("spaceid_ros.msg")

from live_robot import LiveRobot, guessed_urdf
from rig import scenario
from rosgraph_msgs.msg import Clock

from spaceid_ros.files.sources.bag.writer import write_bag
from spaceid_ros.signals.samples import SECOND

pytestmark = pytest.mark.nodes

EXAMPLE = Path(__file__).parents[2] / "config" / "example.yaml"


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
    assert "WARN" not in launch.output and "inf" not in launch.output.replace("INFO", "")


def test_a_replay_logs_the_mass_as_it_settles_and_ends_quietly(ros, files):
    recording, bag, urdf = files
    given = {"settings_file": str(EXAMPLE), "node.silence": 1.5, "node.diagnostic_rate": 5.0}
    player = ros.start("player", {**given, "bag": str(bag), "rate": 5.0, "wait": 60})
    ros.until(lambda: ros.node.count_publishers("/imu"), "the player")
    estimator = ros.start("estimator", {**given, "urdf_file": str(urdf), "use_sim_time": True})
    assert player.wait() == 0
    ros.spin(2.5)
    logged = [(float(mass), float(sigma)) for mass, sigma in re.findall(r"ok: target (\S+) ± (\S+)", estimator.output)]
    assert logged[-1][0] == pytest.approx(recording.truth["target"][0], abs=4 * logged[-1][1])
    assert logged[-1][1] < 0.05 * logged[-1][0]
    assert estimator.stop() == 0 and "± inf" not in estimator.output
    assert "WARN" not in estimator.output.partition("ok: target")[2]  # before that, discovery may rightly be slow


def test_a_home_folder_in_a_path_is_expanded(ros, files, tmp_path):
    _, bag, urdf = files
    (tmp_path / "x.yaml").write_text(EXAMPLE.read_text())
    (tmp_path / "data").symlink_to(bag.parent)
    ros.environment["HOME"] = str(tmp_path)
    player = ros.start("player", {"settings_file": "~/x.yaml", "bag": "~/data/bag", "wait": 60})
    ros.start("estimator", {"settings_file": "~/x.yaml", "urdf_file": f"~/data/{urdf.name}"})
    ros.until(lambda: "Playing" in player.output or not player.running, "playing")
    assert player.running


@pytest.mark.parametrize(
    ("file", "wrong"), [("replay.launch.py", "bag"), ("replay.launch.py", "urdf"), ("estimator.launch.py", "config")]
)
def test_a_launch_fails_where_a_file_is_missing(ros, files, file, wrong):
    launch = ros.launch(file, **{"bag": files[1], "config": EXAMPLE, "urdf": files[2], wrong: "absent"})
    assert launch.wait() != 0 and "'absent': No such file" in launch.output
