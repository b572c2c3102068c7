"""What `spaceid check --write-config` proposes, `spaceid identify` accepts, over drawn set-ups of drivers."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from bag_making import make_bag
from rig import record
from scipy.spatial.transform import Rotation

from spaceid_ros.cli.main import main
from spaceid_ros.estimation.running.estimator import Estimator
from spaceid_ros.files import audit
from spaceid_ros.files.settings_file import read_settings
from spaceid_ros.files.sources.bag import Bag
from spaceid_ros.files.urdf_file import read_robot
from spaceid_ros.signals.outgoing import to_messages
from spaceid_ros.signals.samples import SECOND
from spaceid_ros.sim.scenarios import draw

GEOMETRY, TF = "geometry_msgs/msg/", "tf2_msgs/msg/TFMessage"
NOZZLES = [f"thruster{number}" for number in range(1, 13)]


@cache
def recording():
    """A short flight with every sensor, and its messages by source."""
    experiment = replace(draw("target", 0), duration=1.5, watched=draw("camera", 0).watched)
    made = record(replace(experiment, sensors=replace(experiment.sensors, odometry_rate=10.0, camera_rate=10.0)))
    by_source = {}
    for each in to_messages(made.samples):
        by_source.setdefault(each.source, []).append(each.fields)
    return made, by_source


def named(values, keys="xyzw"):
    return dict(zip(keys, values, strict=False))


def transform(header, child, pose):
    moved = {"translation": pose["position"], "rotation": pose["orientation"]}
    return {"header": header, "child_frame_id": child, "transform": moved}


class Setup:
    """A bag's entries, and the topic that should be proposed for each source."""

    def __init__(self, seed):
        self.rng, self.entries, self.expected = np.random.default_rng(seed), [], {}
        self.prefix, self.messages = self.pick(["/", "/chaser/"]), recording()[1]
        odometry = self.pick(["whole", "pose", "pose and twist", "twist", ""])
        self.add_odometry(odometry)
        self.add_imu(self.pick([True, not odometry]), has_pose=odometry not in ("twist", ""))
        self.add_joints()
        self.add_camera(self.pick(["pose", "tf", "", ""]))
        self.add_thrusters(self.pick(["names", "wrench", "array", ""]))
        self.add_strangers()

    def pick(self, choices):
        return choices[self.rng.integers(len(choices))]

    def add(self, source, topic, type_name, messages, fields, frame=None, offset=0):
        topic = topic if topic.startswith("/") else self.prefix + topic
        for message in messages:
            stamp = message["header"]["stamp"]
            header = {"stamp": {**stamp, "sec": stamp["sec"] + offset}, "frame_id": frame or ""}
            received = stamp["sec"] * SECOND + stamp["nanosec"]
            self.entries.append((topic, type_name, received, {**fields(message, header), "header": header}))
        if source:
            self.expected[source] = topic

    def mounted(self, link, choices):
        """A frame's name. One that is on `/tf_static` is put there."""
        frame = self.pick(choices)
        if frame.endswith("_static"):
            pose = {"position": {}, "orientation": {"w": 1.0}}
            static = {"transforms": [transform({"frame_id": link}, frame, pose)]}
            self.add("", "/tf_static", TF, self.messages["imu"][:1], lambda *_: static)
        return frame

    def add_odometry(self, form):
        given = self.messages["odometry"]
        if form == "whole":
            child = self.mounted("base", ["base", "base_link", "chaser/base", "", "marker_static"])
            self.add("odometry", "odom", "nav_msgs/msg/Odometry", given, lambda m, _: {**m, "child_frame_id": child})
        if "pose" in form:
            kind = self.pick(["PoseStamped", "PoseWithCovarianceStamped"])
            world = self.pick(["world", "map", ""])
            self.add(
                "odometry", "mocap/pose", GEOMETRY + kind, given, lambda m, _: m if "Cov" in kind else m["pose"], world
            )
        if "twist" in form:
            frame = self.pick(["world", "base", "chaser/base"])

            def twist(message, _):
                turn = Rotation.from_quat(list(message["pose"]["pose"]["orientation"].values()))
                parts = {key: list(part.values()) for key, part in message["twist"]["twist"].items()}
                return {"twist": {key: named(turn.apply(v) if frame == "world" else v) for key, v in parts.items()}}

            self.add(
                "twist" if "pose" in form else "odometry", "mocap/twist", GEOMETRY + "TwistStamped", given, twist, frame
            )

    def add_imu(self, present, has_pose):
        if not present:
            return
        frame = self.mounted("base", ["base", "/base", "imu_link", "servicer/base/imu", "", "imu_static"])
        poses = [each["pose"]["pose"]["orientation"] for each in self.messages["odometry"]]
        given, form = self.messages["imu"][::5], self.pick(["marked", "identity", "valid"])
        if form != "marked":
            turns = poses if form == "valid" else [{"w": 1.0}] * len(poses)
            given = [
                {**m, "orientation": q, "orientation_covariance": [0.0] * 9} for m, q in zip(given, turns, strict=True)
            ]
        self.add("imu", self.pick(["imu", "imu/data"]), "sensor_msgs/msg/Imu", given, lambda m, _: m, frame)
        if form == "valid" and not has_pose:
            self.expected["attitude"] = self.expected["imu"]

    def add_joints(self):
        count, fields = self.pick([6, 6, 5]), self.pick([("position", "velocity"), ("position",)])

        def state(message, _):
            return {
                "name": [*message["name"][:count], "finger"],
                **{key: [*message[key][:count], 0.0] for key in fields},
            }

        self.add("joints", "joint_states", "sensor_msgs/msg/JointState", self.messages["joints"], state)

    def add_camera(self, form):
        frame = self.mounted("camera", ["camera", "chaser/camera", "optical_static"])
        given = self.messages["camera"]
        if form == "pose":
            self.add("camera", "detection", GEOMETRY + "PoseStamped", given, lambda m, _: m, frame)
        if form == "tf":
            self.add(
                "camera", "/tf", TF, given, lambda m, h: {"transforms": [transform(h, "tag36h11:3", m["pose"])]}, frame
            )
        still = {"position": {"x": 0.2}, "orientation": {"w": 1.0}}
        self.add("", "/tf", TF, given, lambda _, h: {"transforms": [transform(h, "target", still)]}, "hand")

    def add_thrusters(self, form):
        given = self.messages["odometry"]
        if form == "names":
            state = {"name": NOZZLES, "effort": [0.0] * 12}
            self.add("thrusters", "rcs", "sensor_msgs/msg/JointState", given, lambda *_: state)
        if form == "wrench":
            topic, frame = self.pick(["cmd_wrench", "thrust"]), self.pick(["base", "body", ""])
            self.add("thrusters", topic, GEOMETRY + "WrenchStamped", given, lambda *_: {}, frame)
        if form == "array":
            topic = self.pick(["valves/commands", "duty"])
            self.add("thrusters", topic, "std_msgs/msg/Float64MultiArray", given, lambda *_: {"data": [0.0] * 12})

    def add_strangers(self):
        odometry, joints = self.messages["odometry"], self.messages["joints"]
        strangers = [
            ("goal_pose", GEOMETRY + "PoseStamped", odometry, lambda m, _: m["pose"], "map"),
            ("target/odom", "nav_msgs/msg/Odometry", odometry * 2, lambda m, _: {**m, "child_frame_id": "target"}),
            ("cmd_vel", GEOMETRY + "TwistStamped", odometry, lambda m, _: m["twist"], "base"),
            ("joint_commands", "sensor_msgs/msg/JointState", joints * 2, lambda m, _: m),
            ("wrist/wrench", GEOMETRY + "WrenchStamped", odometry, lambda *_: {}, "hand"),
            ("arm_controller/commands", "std_msgs/msg/Float64MultiArray", odometry, lambda *_: {"data": [0.0] * 12}),
            ("vio/odom", "nav_msgs/msg/Odometry", odometry * 2, lambda m, _: m, "map", 500),
        ]
        for stranger in strangers:
            if self.rng.random() < 0.3:
                self.add("", *stranger)


def proposed(folder, entries, *more, urdf=None):
    bag, _ = make_bag(folder, sorted(entries, key=lambda entry: entry[2]))
    (folder / "robot.urdf").write_text(urdf or recording()[0].experiment.urdf)
    inputs = [str(bag), "--urdf", str(folder / "robot.urdf")]
    return main(["check", *inputs, "--write-config", str(folder / "c.yaml"), *more]), inputs


@pytest.mark.parametrize("seed", [2, 4])
def test_what_check_proposes_identify_accepts(tmp_path, capsys, seed):
    setup = Setup(seed)
    status, inputs = proposed(tmp_path, setup.entries)
    assert status == 0
    assert read_settings(tmp_path / "c.yaml").topics == setup.expected
    capsys.readouterr()
    assert main(["identify", *inputs, "--config", str(tmp_path / "c.yaml"), "--json"]) in (0, 3)
    assert json.loads(capsys.readouterr().out)["stamp"] > 0


@pytest.mark.parametrize("seed", range(5, 45))
def test_what_check_proposes_reaches_the_fit_from_every_sensor(tmp_path, monkeypatch, seed):
    """The same up to the fit, which refuses no input, and without the forecast, which only warns. Both are slow."""
    monkeypatch.setattr(audit, "reach", lambda *_: [])
    setup = Setup(seed)
    status, inputs = proposed(tmp_path, setup.entries)
    settings = read_settings(tmp_path / "c.yaml")
    assert status == 0 and settings.topics == setup.expected
    feed = Estimator(read_robot(inputs[2]), settings).feed
    with Bag(inputs[0]) as bag:
        for _, sample in bag.samples(settings, pytest.fail):
            feed.add(sample)
    read = feed.take(everything=True).readings
    heard = {each.section for each in settings.sensors for channel in each.channels if channel.name in read}
    assert heard == setup.expected.keys() - {"joints", "thrusters", "twist"}


def bare():
    setup = Setup(0)
    setup.entries, setup.prefix = [], "/"
    return setup


def test_a_twist_in_the_world_is_proposed_as_such_and_what_is_unused_is_listed(tmp_path, capsys):
    setup = bare()
    setup.add_joints()
    setup.add("", "twist", GEOMETRY + "TwistStamped", setup.messages["odometry"], lambda m, _: m["twist"], "world")
    setup.add("", "goal", GEOMETRY + "PoseStamped", setup.messages["odometry"], lambda m, _: m["pose"], "world")
    assert proposed(tmp_path, setup.entries)[0] == 0
    assert read_settings(tmp_path / "c.yaml").odometry.twist_frame == "world"
    assert "not used: /goal (PoseStamped)" in capsys.readouterr().out


def test_a_wrench_gives_the_scale_to_a_robot_without_joints_or_thruster_links(tmp_path, capsys):
    setup = bare()
    setup.add_odometry("whole")
    setup.add_thrusters("wrench")
    inertial = '<inertial><mass value="9"/><inertia ixx="1" iyy="1" izz="1"/></inertial>'
    box = f'<robot name="box"><link name="base">{inertial}</link></robot>'
    assert proposed(tmp_path, setup.entries, urdf=box)[0] == 0
    assert read_settings(tmp_path / "c.yaml").thrusters.topic and "nothing fires" not in capsys.readouterr().out


def test_nothing_is_written_where_no_settings_would_work(tmp_path, capsys):
    setup = bare()
    setup.add_joints()
    assert proposed(tmp_path, setup.entries)[0] == 2
    assert "No settings were written" in capsys.readouterr().err and not (tmp_path / "c.yaml").exists()


def test_a_namespace_picks_one_of_two_robots_in_a_bag(tmp_path):
    setup = bare()
    for setup.prefix in ("/chaser/", "/tug/"):
        setup.add_joints()
        setup.add_odometry("whole")
    assert proposed(tmp_path, setup.entries, "--namespace", "tug")[0] == 0
    assert read_settings(tmp_path / "c.yaml").topics == {"joints": "/tug/joint_states", "odometry": "/tug/odom"}
