"""Tables become the samples that a bag would give, and `check` tells their columns apart."""

import json
import math

import numpy as np
import pytest
import yaml
from rig import scenario

from spaceid_ros.cli.main import main
from spaceid_ros.devices.imu import ImuSample
from spaceid_ros.devices.joints import JointSample
from spaceid_ros.devices.odometry import PoseSample
from spaceid_ros.devices.thrusters import ThrustSample
from spaceid_ros.errors import InputError
from spaceid_ros.files.sources.recording import open_recording
from spaceid_ros.files.urdf_file import with_inertials
from spaceid_ros.settings import parse_settings
from spaceid_ros.signals.samples import SECOND

GYRO = {"imu": {"topic": "log", "columns": ["x", "y", "z"]}}
RATES = "t,x,y,z\n0,1,2,3\n1,4,5,6\n2,7,8,9\n"
VALVES = {"topic": "valves", "names": ["a", "b"], "columns": ["a", "b"], "scale": [2.0, 4.0]}


def samples(folder, tree, **files):
    for name, text in files.items():
        (folder / f"{name}.csv").write_text(text)
    settings, warnings = parse_settings(tree), []
    with open_recording(folder, settings) as recording:
        return [sample for _, sample in recording.samples(settings, warnings.append)], warnings


def test_one_wide_table_of_an_arm_is_proposed_identified_and_validated(tmp_path, capsys):
    """A row for each message, with the columns' names as PlotJuggler gives them."""
    recording = scenario("target", 1, 14.0)
    rows = []
    for sample in recording.samples:
        if isinstance(sample, ImuSample):
            row = dict(zip((f"/imu/angular_velocity/{a}" for a in "xyz"), sample.angular_velocity, strict=True))
        elif isinstance(sample, PoseSample):
            row = dict(zip((f"/odom/pose/position/{a}" for a in "xyz"), sample.position, strict=True))
            row |= dict(zip((f"/odom/pose/orientation/{a}" for a in "xyzw"), sample.xyzw, strict=True))
        elif isinstance(sample, JointSample):
            row = {
                f"/joint_states/{name}/{kind}": value
                for kind in ("position", "velocity")
                for name, value in zip(sample.names, getattr(sample, kind), strict=True)
            }
        else:
            continue
        rows.append({"__time": sample.stamp / SECOND, **row})
    names = ["__time", *sorted({name for row in rows for name in row} - {"__time"})]
    lines = [names, *([str(row.get(name, "")) for name in names] for row in rows)]
    (tmp_path / "wide.csv").write_text("".join(",".join(line) + "\n" for line in lines))
    (tmp_path / "r.urdf").write_text(with_inertials(recording.experiment.urdf, recording.experiment.guess))
    table, urdf, config, found = (str(tmp_path / name) for name in ("wide.csv", "r.urdf", "c.yaml", "found.urdf"))

    def run(*words):
        assert main([*words, "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    checked = run("check", table, "--urdf", urdf, "--write-config", config)
    assert {each["used_as"] for each in checked["columns"]} == {"time", "imu", "joints", "odometry"}
    target = run("identify", table, "--urdf", urdf, "--config", config, "--write-urdf", found)["bodies"]["target"]
    assert abs(target["value"]["mass"] - recording.truth["target"][0]) < 3 * target["sigma"]["mass"] < 30
    assert run("validate", table, "--urdf", found, "--config", config)["status"] == "ok"
    assert main(["identify", table, table, "--urdf", urdf, "--config", config]) == 2
    assert "Several recordings" in capsys.readouterr().err
    assert main(["identify", str(tmp_path), "--urdf", urdf, "--config", config, "--history", table]) == 2
    assert "would overwrite" in capsys.readouterr().err


def test_a_folder_s_tables_are_merged_in_time_and_an_empty_command_holds(tmp_path):
    read, warnings = samples(tmp_path, {**GYRO, "thrusters": VALVES}, log=RATES, valves="t,a [%],b\n0.5,50,1\n1.5,,0\n")
    assert [each.stamp / SECOND for each in read] == [0, 0.5, 1, 1.5, 2] and not warnings
    assert read[1][1:] == (["a", "b"], [1.0, 4.0]) and read[3] == ThrustSample(3 * SECOND // 2, ["b"], [0.0])
    assert "multiplies it too" in samples(tmp_path, {**GYRO, "thrusters": VALVES}, valves="t,a [N],b\n0,1,1\n")[1][0]


def test_stated_units_hold_for_the_columns_of_their_quantity(tmp_path):
    pose = {"topic": "log", "columns": ["x", "y", "z"], "column_units": ["deg", "mm"]}
    ((_, _, position, xyzw, _), *_), _ = samples(tmp_path, {"odometry": pose}, log=RATES)
    assert position == (0.001, 0.002, 0) and 2 * math.atan2(*xyzw[2:]) == pytest.approx(math.radians(3))


def test_a_joint_may_be_missing_from_a_row_but_a_gyro_s_axis_may_not(tmp_path):
    joints = {"topic": "log", "names": ["slide", "arm"], "position_columns": ["s", "a"]}
    read, warnings = samples(tmp_path, {**GYRO, "joints": joints}, log="t,x,y,z,s_mm,a_deg\n0,1,2,3,5,90\n1,1,,3,6,\n")
    assert [each[1:] for each in read[1:]] == [(["slide", "arm"], [0.005, math.pi / 2], []), (["slide"], [0.006], [])]
    assert warnings == ["'log.csv': row 3 is left out: some columns of 'imu' have no number."]


@pytest.mark.parametrize(
    ("tree", "files", "message"),
    [
        ({"imu": {"topic": "log"}}, {}, "'imu.columns' must name 3 or 6 columns, not 0"),
        ({"imu": {"topic": "log", "columns": ["x", "y", "X"]}}, {}, "named twice"),
        ({"imu.column_units": ["mm"]}, {}, "'mm' in 'imu.column_units' is no known unit"),
        ({"imu.column_units": ["rpm", "deg/s"]}, {}, "two units"),
        ({"imu.acceleration_noise": 0.1}, {}, "accelerometer's three columns"),
        ({"attitude.columns": [1, 2, 3, 4]}, {}, "needs 'attitude.topic'"),
        ({"odometry.twist_topic": "log"}, {}, "'odometry.twist_topic' is not read from tables"),
        ({"joints": {"topic": "log", "velocity_columns": ["x"]}}, {}, "needs 'joints.names'"),
        ({"thrusters": {**VALVES, "scale": 1}}, {"valves": "t,a [%],b\n0,50,1\n"}, "is in '%'"),
        ({"thrusters": VALVES}, {"valves": "t,a,b\n100,0,1\n"}, "begins 98 s after 'imu'.*share a clock"),
        ({}, {"log": "t,x,y,z\n" + "0,1,2,3\n" * 3 + "1,1,2,3\n" * 3}, "6 rows of 'imu' but only 2 different times"),
    ],
)
def test_settings_that_do_not_suit_the_tables_are_named(tmp_path, tree, files, message):
    with pytest.raises(InputError, match=message):
        samples(tmp_path, GYRO | tree, **{"log": RATES, **files})


@pytest.mark.parametrize("jumps", [False, True])
def test_columns_are_told_apart_by_names_units_and_values(tmp_path, monkeypatch, jumps):
    monkeypatch.chdir(tmp_path)
    main(["init", "satellite", "--mass", "4", "--size", "1", "1", "1"])
    times = np.arange(20.0)
    half = (0.05 * times + 2 * jumps * (times > 9) + (times == 4)) / 2  # a lone outlier is no jump
    columns = {
        "frame": times + 7,
        "time": times,
        **{f"rate_cmd_{axis} [deg/s]": 0 * times for axis in "xyz"},
        **{f"gyro_bias_{axis} [deg/s]": 0 * times for axis in "xyz"},
        **{f"wheel{number} [rpm]": 100 + times for number in (1, 2, 3)},
        **{f"sun{number}": 0.7 + 0 * times for number in range(4)},
        **{f"body {axis} [°/s]": 3 * (axis == "z") + times / 100 for axis in "xyz"},
        "q0": np.cos(half),
        "q1": 0 * half,
        "q2": 0 * half,
        "q3": np.sin(half),
    }
    np.savetxt(
        "log.csv", np.column_stack(list(columns.values())), "%.4f", ",", header=",".join(columns), encoding="utf-8"
    )
    assert main(["check", "log.csv", "--urdf", "robot.urdf", "--write-config", "run.yaml"]) == 0
    text = (tmp_path / "run.yaml").read_text("utf-8")
    assert "'body x [°/s]'" in text.partition("/**")[2]  # as the user would type it
    written = yaml.safe_load(text)["/**"]["ros__parameters"]
    assert written["log"] == {"time": "time"} and written["imu"]["columns"] == [f"body {a} [°/s]" for a in "xyz"]
    assert written.get("attitude", {}).get("columns") == (None if jumps else ["q1", "q2", "q3", "q0"])
