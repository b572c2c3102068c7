"""Gazebo's files. Its parser and its physics engine are tried alone; the launch test needs Gazebo itself."""

import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml

from spaceid_ros.control import follow
from spaceid_ros.control.controller import Controller
from spaceid_ros.estimation.estimator import Estimator
from spaceid_ros.files.plan_file import write_plan
from spaceid_ros.files.settings_file import read_settings
from spaceid_ros.model.urdf import parse_urdf
from spaceid_ros.signals.messages import CONVERTERS
from spaceid_ros.sim.capture.loop import ClosedLoop
from spaceid_ros.sim.capture.scenes import servicer_scene
from spaceid_ros.sim.capture.story import Story
from spaceid_ros.sim.gazebo import with_extensions
from spaceid_ros.sim.robots import servicer
from spaceid_ros.sim.sensors import Sensors, SensorSuite

ROOT = Path(__file__).parents[1]
MODEL = with_extensions(servicer(), (ROOT / "gazebo/servicer_extensions.xml").read_text())
SETTINGS = read_settings(ROOT / "config/capture_gazebo.yaml")
ROBOT, LOAD_MASS = parse_urdf(servicer()), 300


def swing():
    return follow.survey(16.0, 0.4, Controller(ROBOT, SETTINGS).limits, np.zeros(6))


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
            subprocess.run(["c++", ROOT / "test/sdf_print.cpp", "-o", program, *flags.stdout.split()], check=True)
            return lambda path: ElementTree.fromstring(subprocess.check_output([program, path]))
    pytest.skip("needs libsdformat-dev")


def test_sdformat_reads_a_weightless_world_and_the_whole_robot(sdformat, tmp_path):
    world = sdformat(ROOT / "gazebo/orbit.sdf").find("world")
    assert [float(word) for word in world.findtext("gravity").split()] == [0, 0, 0]
    assert "gz::sim::systems::Imu" in [plugin.get("name") for plugin in world.findall("plugin")]
    (tmp_path / "model.urdf").write_text(MODEL)
    model = sdformat(tmp_path / "model.urdf").find("model")
    assert sum(float(mass.text) for mass in model.iter("mass")) == pytest.approx(ROBOT.mass + LOAD_MASS)
    assert [joint.get("name") for joint in model.findall("joint")] == list(ROBOT.joint_index)
    assert float(model.findtext("joint[@name='joint4']/axis/dynamics/damping")) == 300
    assert float(model.findtext("link[@name='base']/sensor[@type='imu']/imu/angular_velocity/z/noise/stddev")) == 2e-4
    assert model.findtext("plugin[@name='gz::sim::systems::OdometryPublisher']/dimensions") == "3"


def test_the_bridge_joins_the_models_topics_to_the_settings():
    bridged = {row["ros_topic_name"]: row for row in yaml.safe_load((ROOT / "gazebo/bridge.yaml").read_text())}
    topics = {each.text for each in ElementTree.fromstring(MODEL).iter() if each.tag.endswith("topic")}
    assert {row["gz_topic_name"] for row in bridged.values()} == {*topics, "/clock"}
    for source, topic in SETTINGS.topics.items():
        assert bridged[topic]["ros_type_name"] in CONVERTERS[source]
        assert bridged[topic]["direction"] == "GZ_TO_ROS"
    assert bridged["joint_trajectory"]["direction"] == "ROS_TO_GZ"


def test_the_whole_story_also_runs_on_dart():
    from dart_world import DartWorld

    story = Story(ClosedLoop(DartWorld(servicer_scene(1), 1)))
    assert story.approach().success and story.stabilise().success
    result = story.to_json()
    assert result["position_error"] < 0.005 and result["orientation_error"] < np.radians(2)
    assert result["target_mass"]["value"] == pytest.approx(500, rel=0.01)
    assert max(result["base_rate"], result["target_rate"]) < np.radians(0.05) and result["seconds_to_rest"] < 120
    assert not result["broke_limit"]


def test_the_models_servo_gains_carry_out_a_plan_on_dart():
    """The trajectory plugin's law, torque = k_p (q* − q) + k_v (q̇* − q̇), at the world's step."""
    from dart_world import DartPlant

    step = float(ElementTree.parse(ROOT / "gazebo/orbit.sdf").findtext(".//max_step_size"))
    model, plant = ElementTree.fromstring(MODEL), DartPlant(MODEL, timestep=step)
    stiffness, damping = ([float(k.text) for k in model.iter(f"{kind}_p_gain")] for kind in ("position", "velocity"))
    controller, estimator = Controller(ROBOT, SETTINGS), Estimator(ROBOT, SETTINGS)
    imu_rate, joint_rate = (float(rate.text) for rate in model.iter("update_rate"))
    sensors, stamp = Sensors(SensorSuite(imu_rate, joint_rate), np.random.default_rng(0)), 0
    controller.start_plan(swing())
    while controller.outcome is None:
        for sample in sensors.read(plant, stamp):
            controller.add(sample, stamp)
            estimator.add(sample)
        if stamp % round(1e9 / SETTINGS.controller.rate) == 0:
            command = controller.step(stamp)
        first_point = command.position + 0.1 * command.velocity
        torque = stiffness * (first_point - plant.joint_positions) + damping * (
            command.velocity - plant.joint_velocities
        )
        plant.skeleton.setForces(np.r_[np.zeros(6), np.clip(torque, -500, 500)])
        plant.step(step)
        stamp += round(1e9 * step)
    assert controller.outcome.reason == "finished"
    assert estimator.estimate().status == "ok"
    assert estimator.estimate().bodies["target"].value[0] == pytest.approx(LOAD_MASS, rel=0.02)


@pytest.mark.skipif(not shutil.which("gz"), reason="needs Gazebo Harmonic and ros_gz")
def test_gazebo_launch_carries_out_a_plan_and_weighs_the_load(ros, tmp_path):
    from action_goal import Goal

    from spaceid_ros import action, msg

    ros.environment.update(GZ_IP="127.0.0.1", GZ_PARTITION=tmp_path.name)
    write_plan(tmp_path / "plan.yaml", swing())
    estimates = ros.listen(msg.InertialEstimates, "inertial_estimates", latched=True)
    ros.launch("gazebo.launch.py", gui="false")
    ros.until(lambda: estimates and estimates[-1].header.stamp.sec >= 2, "data from Gazebo")
    goal = Goal(ros, action.ExecutePlan, "execute_plan", file=str(tmp_path / "plan.yaml"))
    assert goal.result().reason == "finished"
    assert estimates[-1].status == msg.InertialEstimates.OK
    assert estimates[-1].bodies[0].inertia.m == pytest.approx(LOAD_MASS, rel=0.02)
