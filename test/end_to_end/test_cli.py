"""The commands `demo`, `identify`, `check` and `campaign`, as a user runs them."""

import csv
import json
import math
import re
import subprocess
import sys
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

import pytest
from rig import scaled, scenario, seconds

from spaceid_ros.cli.demo import chosen_errors
from spaceid_ros.cli.main import main
from spaceid_ros.devices.imu import ImuSample
from spaceid_ros.devices.odometry import PoseSample, TwistSample
from spaceid_ros.files.settings_file import read_settings, settings_text
from spaceid_ros.files.sources.bag.writer import write_bag
from spaceid_ros.files.urdf_file import read_robot, with_inertials
from spaceid_ros.signals.samples import SECOND


@pytest.fixture
def run(capsys):
    def call(*words):
        status = main([str(word) for word in words])
        return status, *capsys.readouterr()

    return call


def saved(folder, recording):
    write_bag(folder / "bag", recording.samples, recording.settings())
    (folder / "robot.urdf").write_text(with_inertials(recording.experiment.urdf, recording.experiment.guess))
    (folder / "config.yaml").write_text(settings_text(recording.experiment.settings_tree()))
    return [folder / "bag", "--urdf", folder / "robot.urdf", "--config", folder / "config.yaml"]


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    return saved(tmp_path_factory.mktemp("case"), scenario("target", 1, 14.0))


def test_a_recorded_demo_gives_the_same_answer_from_its_bag(run, tmp_path):
    bag = tmp_path / "bag"
    status, out, _ = run("demo", "gyro-only", "--ideal", "--seed", 2, "--json", "--record", bag)
    demo = json.loads(out)
    assert status == 0
    assert demo["bodies"]["target"]["value"]["mass"] == pytest.approx(demo["truth"]["target"]["mass"], rel=0.01)
    command = [
        sys.executable,
        "-m",
        "spaceid_ros",
        "identify",
        bag,
        "--urdf",
        bag / "robot.urdf",
        "--config",
        bag / "config.yaml",
    ]
    done = subprocess.run([*command, "--json", "--online"], capture_output=True, text=True, check=True)
    assert json.loads(done.stdout)["bodies"]["target"]["value"] == pytest.approx(
        demo["bodies"]["target"]["value"], rel=1e-6
    )
    assert "100%" in done.stderr


def test_a_demo_is_of_a_robot_as_built_unless_it_is_told_otherwise():
    chosen = [
        chosen_errors(Namespace(scenario=name, errors=errors))
        for name, errors in (("target", None), ("target", 0.0), ("li", None), ("li", 2.0))
    ]
    assert chosen == [1.0, 0.0, 0.0, 2.0]


def test_identify_prints_a_table_and_writes_the_urdf(run, inputs, tmp_path):
    status, out, _ = run("identify", *inputs, "--write-urdf", tmp_path / "new.urdf")
    mass, sigma = map(float, re.search(r"mass +([\d.]+) +± ([\d.]+) +kg", out).groups())
    assert status == 0
    assert abs(mass - scenario("target", 1, 14.0).truth["target"][0]) < 4 * sigma
    assert read_robot(tmp_path / "new.urdf").links["target"].linear[0] == pytest.approx(mass, abs=sigma / 10)
    assert "undetermined" not in out
    assert re.search(r"target mass +\d+% the noise of the gyro readings", out)
    assert re.search(r"ixx .* no bound +kg m² +undetermined", run("identify", *inputs, "--end", 0.7)[1])


def test_the_history_holds_what_a_cut_bag_gives(run, inputs, tmp_path):
    run("identify", *inputs, "--online", "--start", 2, "--history", tmp_path / "history.csv")
    with (tmp_path / "history.csv").open() as file:
        rows = {float(row["time"]): row for row in csv.DictReader(file)}
    assert (min(rows), max(rows), len(rows)) == (2.0, 14.0, 25)
    body = json.loads(run("identify", *inputs, "--online", "--start", 2, "--end", 9.5, "--json")[1])["bodies"]["target"]
    assert (float(rows[9.5]["target.mass"]), float(rows[9.5]["target.mass.sigma"])) == (
        body["value"]["mass"],
        body["sigma"]["mass"],
    )


def test_a_misfit_exits_with_3_and_writes_no_urdf(run, inputs, tmp_path):
    (tmp_path / "long.urdf").write_text(inputs[2].read_text().replace('xyz="1.2 0 0"', 'xyz="1.32 0 0"'))
    status, out, _ = run(
        "identify", *inputs, "--urdf", tmp_path / "long.urdf", "--json", "--write-urdf", tmp_path / "new.urdf"
    )
    assert (status, json.loads(out)["status"], json.loads(out)["bodies"]["target"]["sigma"]["mass"]) == (
        3,
        "misfit",
        None,
    )
    assert not (tmp_path / "new.urdf").exists()


@pytest.mark.parametrize(
    ("old", "new", "more", "words"),
    [
        ("", "", ["--urdf", "nowhere.urdf"], "nowhere.urdf"),
        ("", "", ["--start", "99"], "within the recording"),
        ("", "", ["--start", "-1"], "--start"),
        ("", "", ["--write-urdf", "nowhere/new.urdf"], "does not exist"),
        ("topic: imu", "topic: gyro", [], "no topic 'gyro'. It has: /imu"),
        ("topic: imu", "topic: odom", [], "cannot serve as imu"),
        ("topic: imu", "frame: gyro, topic: imu", [], "imu frame"),
        ("[target]", "[cargo]", [], "Valid choices: base"),
        ("bias:", "bais:", [], "Did you mean 'imu.bias'"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_nothing(run, inputs, tmp_path, old, new, more, words):
    (tmp_path / "c.yaml").write_text(inputs[4].read_text().replace(old, new))
    status, out, err = run("identify", *inputs, "--config", tmp_path / "c.yaml", "--history", tmp_path / "h.csv", *more)
    assert (status, out, err.count("spaceid: ")) == (2, "", 1)
    assert words in err
    assert [path.name for path in tmp_path.iterdir()] == ["c.yaml"]


@pytest.mark.parametrize(
    ("command", "more", "owner"),
    [
        ("identify", ["--report", "config.yaml"], "--config"),
        ("identify", ["--history", "bag/metadata.yaml"], "the recording"),
        ("identify", ["--write-urdf", "same", "--history", "./same"], "--write-urdf"),
        ("validate", ["--report", "robot.urdf"], "--urdf"),
        ("plan", ["--duration", "10", "--out", "config.yaml"], "--config"),
    ],
)
def test_an_output_replaces_no_input(run, inputs, monkeypatch, command, more, owner):
    monkeypatch.chdir(folder := inputs[0].parent)
    before = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    status, _, err = run(command, *inputs[command == "plan" :], *more)
    assert status == 2 and f"would overwrite the file of {owner}" in err
    assert {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()} == before


def test_the_urdf_may_be_updated_in_place(run, tmp_path):
    inputs = saved(tmp_path, recording := scenario("target", 1, 14.0))
    assert run("identify", *inputs, "--write-urdf", inputs[2])[0] == 0
    assert read_robot(inputs[2]).link("target").linear[0] == pytest.approx(recording.truth["target"][0], rel=0.02)


def test_check_proposes_settings_that_work(run, inputs, tmp_path):
    status, out, _ = run("check", *inputs[:3], "--write-config", tmp_path / "c.yaml")
    assert status == 0
    assert "Nothing is wrong" in out
    assert re.search(r"/odom .* 10 Hz", out)
    assert read_settings(tmp_path / "c.yaml").topics == {"imu": "/imu", "joints": "/joint_states", "odometry": "/odom"}
    found = json.loads(run("identify", *inputs[:3], "--config", tmp_path / "c.yaml", "--json")[1])
    assert found["bodies"]["target"]["value"]["mass"] == pytest.approx(
        scenario("target", 1, 14.0).truth["target"][0], rel=0.01
    )


def test_check_mends_a_slip_that_identify_names(run, tmp_path):
    recording = scenario("target", 0, 8.0).changed(
        ImuSample, lambda s: s._replace(angular_velocity=scaled(s.angular_velocity, [1, -1, 1]))
    )
    given = saved(tmp_path, recording)
    status, out, _ = run("identify", *given)
    assert status == 3 and "\n    imu.axes: x -y z\n" in out
    status, out, _ = run("check", *given, "--write-config", tmp_path / "mended.yaml")
    assert status == 0 and "Nothing is wrong" not in out and "the whole robot has ixx" in out
    assert "imu.axes: x -y z  # The gyro counts the other way on y." in (tmp_path / "mended.yaml").read_text()
    stated = read_settings(given[-1])
    assert read_settings(tmp_path / "mended.yaml") == replace(stated, imu=replace(stated.imu, axes="x -y z"))
    assert "Nothing is wrong" in run("check", *given[:-1], tmp_path / "mended.yaml")[1]


def test_check_says_when_no_robot_and_no_slip_explain_the_motion(run, tmp_path):
    recording = scenario("gyro-only", 0, 8.0).changed(
        ImuSample, lambda s: s._replace(angular_velocity=[0.1 * math.sin(k * seconds(s)) for k in (3, 4, 5)])
    )
    assert "warning: The quick look finds no floating robot" in run("check", *saved(tmp_path, recording))[1]


def test_check_warns_and_exits_0(run, tmp_path):
    recording = scenario("target", 1, 14.0).changed(
        PoseSample | TwistSample, lambda s: None if 4 < seconds(s) < 6 else s
    )
    recording = replace(recording, experiment=replace(recording.experiment, identify=["link5", "link6"], guess={}))
    arguments = saved(tmp_path, recording)
    arguments[2].write_text(arguments[2].read_text().replace('ixx="105"', 'ixx="905"'))
    status, out, _ = run("check", *arguments)
    assert status == 0
    for words in (
        "'base' has an impossible inertia",
        "'/odom' has gaps: 1, the longest 2 s",
        "determines mass",
        "between link5 and link6",
    ):
        assert words in out


def test_check_lists_every_error(run, inputs, tmp_path):
    arguments = saved(tmp_path, scenario("target", 1, 14.0).changed(ImuSample, lambda s: s._replace(frame="gyro")))
    arguments[2].write_text(arguments[2].read_text().replace('"joint2"', '"shoulder"'))
    arguments[4].write_text(arguments[4].read_text().replace("topic: odom", "topic: mocap"))
    status, out, _ = run("check", *arguments, "--json")
    findings = json.loads(out)["findings"]
    errors = " ".join(each["text"] for each in findings if each["level"] == "error")
    assert status == 2
    assert all(words in errors for words in ("no topic 'mocap'", "'gyro'", "never names shoulder"))
    assert any("the URDF lacks, which are ignored: joint2" in each["text"] for each in findings)


def test_check_finds_a_clock_offset():
    from array import array

    from spaceid_ros.devices.base.survey import Survey
    from spaceid_ros.files.audit import timing
    from spaceid_ros.settings import Settings

    received = array("q", range(100 * SECOND, 101 * SECOND, SECOND // 50))
    topics = {
        name: Survey(name, "", received, array("q", (t + lead for t in received)))
        for name, lead in (("joints", 0), ("imu", SECOND // 5), ("odometry", -9 * SECOND))
    }
    assert [(level, re.search(r"is (\S+) s", text)[1]) for level, text in timing(Settings(), topics)] == [
        ("warning", "+0.2"),
        ("error", "-9"),
    ]


@pytest.mark.slow
def test_a_campaign_gives_the_same_on_local_cores_and_on_a_dask_cluster(run):
    distributed = pytest.importorskip("distributed")
    words = ["campaign", "gyro-only", "--ideal", "--runs", 3, "--json"]
    local = json.loads(run(*words, "--workers", 1)[1])
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
    ) as cluster:
        remote = json.loads(run(*words, "--cluster", cluster.scheduler_address)[1])
    assert remote["parameters"]["target.mass"]["bias"] == pytest.approx(
        local["parameters"]["target.mass"]["bias"], rel=1e-4
    )
    assert (local["failures"], local["parameters"]["target.mass"]["determined"]) == ([], 3)
    assert 0.7 < local["coverage"] <= 1
    assert local["parameters"]["target.mass"]["worst"] < 0.01


def test_the_manuals_python_example_runs(tmp_path):
    code = re.search(r"```python\n(.*?)```", (Path(__file__).parents[2] / "docs" / "api.md").read_text(), re.DOTALL)[1]
    out = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True, cwd=tmp_path).stdout
    status, value, sigma = out.split()
    assert status == "ok"
    assert abs(float(value) - 2.0) < 4 * float(sigma) < 0.02
