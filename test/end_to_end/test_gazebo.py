"""Gazebo's files. Its parser and its physics engine are tried alone; the launch test needs Gazebo itself."""

import re
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation

from spaceid_ros.errors import InputError
from spaceid_ros.files.settings_file import read_settings
from spaceid_ros.files.urdf_file import read_urdf
from spaceid_ros.model.urdf import parse_urdf
from spaceid_ros.signals.messages import CONVERTERS
from spaceid_ros.sim.capture.loop import ClosedLoop
from spaceid_ros.sim.capture.scenes import servicer_scene
from spaceid_ros.sim.capture.story import Story
from spaceid_ros.sim.gazebo import with_extensions, with_target_boxes, write_world
from spaceid_ros.sim.robots import servicer

ROOT = Path(__file__).parents[2]
MODEL = with_extensions(servicer(), read_urdf(ROOT / "gazebo/servicer_extensions.xml"))
WORLD = (ROOT / "gazebo/orbit.sdf").read_text()
SETTINGS = read_settings(ROOT / "config/capture_gazebo.yaml")
ROBOT, TARGET_MASS = parse_urdf(servicer()), 500
MISSION_PATIENCE = 1800.0  # real seconds, on a loaded machine


def _parsed(printed):
    """SDFormat 12 prints a quote in an attribute as it is, which only a service's request has."""
    return ElementTree.fromstring(re.sub("<service .*?/>", "", printed))


@pytest.fixture(scope="module")
def sdformat(tmp_path_factory):
    if not (shutil.which("pkg-config") and shutil.which("c++")):
        pytest.skip("needs a C++ compiler and libsdformat-dev")
    for version in (14, 13, 12):
        flags = subprocess.run(
            ["pkg-config", "--cflags", "--libs", f"sdformat{version}"], capture_output=True, text=True
        )
        if flags.returncode == 0:
            program = tmp_path_factory.mktemp("sdformat") / "sdf_print"
            subprocess.run(
                ["c++", ROOT / "test/support/sdf_print.cpp", "-o", program, *flags.stdout.split()], check=True
            )
            return lambda path: _parsed(subprocess.check_output([program, path], text=True))
    pytest.skip("needs libsdformat-dev")


def test_sdformat_reads_a_weightless_world_and_the_whole_robot(sdformat, tmp_path):
    world = sdformat(write_world(tmp_path, WORLD, MODEL, speed=0.25)).find("world")
    assert [float(word) for word in world.findtext("gravity").split()] == [0, 0, 0]
    assert float(world.findtext("physics/real_time_factor")) == 0.25
    assert float(world.findtext("model[@name='satellite']/link/inertial/mass")) == TARGET_MASS
    model = world.find("model[@name='servicer']")
    assert sum(float(mass.text) for mass in model.iter("mass")) == pytest.approx(ROBOT.mass, abs=0.02)
    # Fortress's SDFormat drops the nozzles, which hang on links without mass. The launch test needs them.
    joints = [joint.get("name") for joint in model.findall("joint") if not joint.get("name").endswith("_axis")]
    assert joints == list(ROBOT.joint_index)
    assert model.find(f"link[@name='{model.findtext('plugin/parent_link')}']") is not None
    assert float(model.findtext("link[@name='base']/sensor[@type='imu']/imu/angular_velocity/z/noise/stddev")) == 2e-4
    assert model.findtext("plugin[@name='gz::sim::systems::OdometryPublisher']/dimensions") == "3"


def test_the_controller_is_told_the_satellites_shape_but_not_its_mass():
    urdf = with_target_boxes(servicer(), WORLD)
    target, hull = ElementTree.fromstring(urdf).find("link[@name='target']"), ElementTree.fromstring(WORLD)
    assert target.find("collision/geometry/box").get("size") == hull.findtext(".//collision/geometry/box/size")
    assert target.find("collision/origin").get("xyz").split() == hull.findtext(".//collision/pose").split()[:3]
    assert parse_urdf(urdf).mass == ROBOT.mass
    with pytest.raises(InputError, match="needs a model 'satellite'"):
        with_target_boxes(servicer(), WORLD.replace('"satellite"', '"rock"'))


def test_the_bridge_joins_the_models_topics_to_the_settings():
    bridged = {row["ros_topic_name"]: row for row in yaml.safe_load((ROOT / "gazebo/bridge.yaml").read_text())}
    model = ElementTree.fromstring(MODEL)
    topics = {each.text for each in model.iter() if each.tag.endswith("topic")}
    for source in ("imu", "joints", "odometry"):
        row = bridged[SETTINGS.topics[source]]
        assert row["ros_type_name"] in CONVERTERS[source] and row["gz_topic_name"] in topics
        assert row["direction"] == "GZ_TO_ROS"
    driven = {
        plugin.findtext("joint_name"): "/".join(filter(None, [plugin.findtext("namespace"), plugin.findtext("topic")]))
        for plugin in model.iter("plugin")
        if plugin.get("name").endswith(("JointController", "Thruster"))
    }
    for joint in SETTINGS.controller.joints:
        assert bridged[f"gazebo/{joint}/velocity"]["gz_topic_name"] == driven[joint]
    for link in SETTINGS.thrusters.names:
        assert bridged[f"gazebo/{link}/thrust"]["gz_topic_name"] == driven[f"{link}_axis"]


@pytest.mark.slow
def test_the_whole_story_also_runs_on_dart():
    from dart_world import DartWorld

    story = Story(ClosedLoop(DartWorld(servicer_scene(1), 1)))
    assert story.approach().success and story.stabilise().success
    result = story.to_json()
    assert result["position_error"] < 0.005 and result["orientation_error"] < np.radians(2)
    assert result["target_mass"]["value"] == pytest.approx(500, rel=0.01)
    assert max(result["base_rate"], result["target_rate"]) < np.radians(0.05) and result["seconds_to_rest"] < 120
    assert not result["broke_limit"]


def turning_rates(poses):
    """A model's true rate of turn between its poses, in °/s."""
    transforms = [message.transforms[0] for message in poses]
    times = [each.header.stamp.sec + 1e-9 * each.header.stamp.nanosec for each in transforms]
    turns = Rotation.from_quat([[getattr(each.transform.rotation, axis) for axis in "xyzw"] for each in transforms])
    return np.degrees((turns[:-1].inv() * turns[1:]).magnitude()) / np.diff(times)


@pytest.mark.skipif(not shutil.which("gz"), reason="needs Gazebo Harmonic")
def test_the_launch_file_approaches_grasps_identifies_and_detumbles(ros, tmp_path):
    from ament_index_python import get_packages_with_prefixes
    from tf2_msgs.msg import TFMessage

    from spaceid_ros import msg

    if "ros_gz_bridge" not in get_packages_with_prefixes():
        pytest.skip("needs ros_gz_bridge")
    ros.environment.update(GZ_IP="127.0.0.1", GZ_PARTITION=tmp_path.name)
    estimates = ros.listen(msg.InertialEstimates, "inertial_estimates", latched=True)
    poses = ros.listen(TFMessage, "gazebo/target_poses")
    launch = ros.launch("gazebo.launch.py", gui="false", speed=0.25)
    ros.until(lambda: "The mission" in launch.output or not launch.running, "the mission's end", MISSION_PATIENCE)
    assert "The mission is complete" in launch.output
    millimetres, degrees = re.search(r"grasp point (\S+) mm and (\S+)°", launch.output).groups()
    assert float(millimetres) < 5 and float(degrees) < 2
    seen = len(poses)
    ros.until(lambda: len(poses) > seen + 5, "a second at rest")
    rates = turning_rates(poses)
    assert rates[rates > 0.1][1] == pytest.approx(3, rel=0.05) and rates[-1] < 0.05
    target = estimates[-1].bodies[0]
    assert estimates[-1].status == msg.InertialEstimates.OK
    assert abs(target.inertia.m - TARGET_MASS) < min(3 * target.covariance[0] ** 0.5, 0.03 * TARGET_MASS)
    assert launch.stop() == 0 and "Traceback" not in launch.output
