"""The magnetometer and the magnetorquers, from their messages and columns to the inertia."""

import json

import cubesat
import numpy as np
import pytest
from bag_making import make_bag

from spaceid_ros.api import (
    DipoleSample,
    Estimator,
    InputError,
    MagneticFieldSample,
    NetDipoleSample,
    load_state,
    parse_settings,
    read_settings,
    save_state,
)
from spaceid_ros.cli.main import main
from spaceid_ros.estimation.running.recording import identify
from spaceid_ros.files.sources.bag import Bag
from spaceid_ros.files.sources.bag.writer import write_bag
from spaceid_ros.model.urdf import parse_urdf
from spaceid_ros.planning.forecast import Forecast
from spaceid_ros.signals.faults import FaultLog
from spaceid_ros.signals.feed import Feed

ROBOT = parse_urdf(cubesat.URDF)
STRAY = 1e-6 * np.array([[60, 5, -20], [10, -90, 3], [30, 15, 40]])  # T at the magnetometer, for 1 A m² of each rod
WRENCH = "geometry_msgs/msg/WrenchStamped"


def settings(**more):
    return parse_settings({**cubesat.SETTINGS, **more})


def identified(samples, **more):
    arrivals = [(sample.stamp - cubesat.START, sample) for sample in samples]
    return identify(ROBOT, settings(**more), lambda: arrivals)


@pytest.mark.parametrize("is_read_first", [False, True])
def test_the_rods_own_field_is_told_from_the_earths_whichever_command_a_reading_shows(is_read_first):
    rates, fields, commands = cubesat.flight()
    shown = np.vstack([0 * commands[:1], commands[:-1]]) if is_read_first else commands
    result = identified(cubesat.samples(rates, fields + shown @ STRAY.T, commands))
    cubesat.check(result.estimate, within=0.02)
    assert not result.estimator.log.counts["outliers"]
    offset, sigmas = np.array([result.estimate.extras[f"magnetometer_bias.{axis}"] for axis in "xyz"]).T
    assert (abs(offset - cubesat.OFFSET) < 4 * sigmas).all() and sigmas.max() < 4e-7


def test_a_net_dipole_serves_too_and_the_field_is_carried_over_a_gap_and_a_spike():
    rates, fields, commands = cubesat.flight()
    fields = fields.copy()
    fields[80:120] = np.nan
    fields[150] += 3e-5
    samples = cubesat.samples(rates, fields, commands)
    net = [NetDipoleSample(s.stamp, "base", s.dipole) if isinstance(s, DipoleSample) else s for s in samples]
    cubesat.check(identified(net).estimate, within=0.02)


def test_the_trackers_steps_never_claim_to_know_the_scale_better_than_a_whole_fit():
    samples = list(cubesat.samples(*cubesat.flight()))
    whole = identified(samples).estimate.system
    estimator, least = Estimator(ROBOT, settings()), np.inf
    for index, sample in enumerate(samples):
        estimator.add(sample)
        if index % 30 == 0:
            system = estimator.estimate().system
            least = min(least, np.sqrt(system.covariance[4, 4]) / system.value[4])
    assert 0.95 < least / (whole.sigma[4] / whole.value[4]) < 1.2


def test_the_scale_of_the_inertia_is_only_as_good_as_the_magnetometers():
    stated = {"tolerance.level": 0, "magnetometer.scale_sigma": 0.05}
    system = identified(cubesat.samples(*cubesat.flight()), **stated).estimate.system
    assert system.sigma[4] / system.value[4] == pytest.approx(0.05, rel=0.15)


@pytest.mark.parametrize(
    ("of_field", "of_commands", "seconds", "known", "cause"),
    [
        (1e6, 1, 100, {}, "Is it in tesla?"),
        (1, [1, -1, 1], 200, {}, "rod_y gives -"),
        (1, 10, 60, {"prior.base.ixx": cubesat.INERTIA[0, 0], "prior.base.ixx_sigma": 0}, "the magnetorquers give 0."),
    ],
)
def test_a_wrong_unit_or_sign_is_a_misfit_that_names_it(of_field, of_commands, seconds, known, cause):
    rates, fields, commands = (each[:seconds] for each in cubesat.flight())
    estimate = identified(cubesat.samples(rates, fields * of_field, commands * of_commands), **known).estimate
    assert estimate.status == "misfit" and cause in estimate.causes[0]


def test_a_dipole_is_no_thrust():
    feed = Feed(ROBOT, settings(**{"thrusters.topic": "valves"}), FaultLog())
    for sample in cubesat.samples(*cubesat.flight()):
        feed.add(sample)
    span = feed.take(everything=True)
    assert span.excited.all() and not span.wrench.any() and not span.impulses.any()


def test_a_saved_state_has_what_is_the_robots_and_not_what_is_the_recordings(tmp_path):
    result = identified(cubesat.samples(*cubesat.flight()))
    save_state(tmp_path / "state.json", result.estimator)
    resumed = Estimator(ROBOT, settings())
    load_state(tmp_path / "state.json", resumed)
    before, after = result.estimate.extras, resumed.estimate().extras
    assert after["gains.rod_y"] == pytest.approx(before["gains.rod_y"], rel=0.02)
    assert after["dipole.x"][1] > 20 * before["dipole.x"][1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"magnetometer.topic": ""}, "Set 'magnetometer.topic'"),
        ({"imu.topic": ""}, "No sensor watches the base"),
        ({"magnetorquers.names": ["rod_w"]}, "link in 'magnetorquers.names'"),
        ({"method": "recursive", "odometry.topic": "odom"}, "no outside load but thrust"),
    ],
)
def test_settings_that_cannot_work_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        Estimator(ROBOT, settings(**change))


def test_a_plan_says_that_it_does_not_count_on_them():
    notes = Forecast(ROBOT, settings(**{"imu.noise": 1e-4, "magnetometer.noise": 1e-7})).notes
    assert notes == ["The plan does not count on the magnetometer and the magnetorquers."]


def read(folder, type_name, fields, tree):
    with Bag(make_bag(folder, [("/topic", type_name, cubesat.START, fields)])[0]) as bag:
        ((_, sample),) = bag.samples(parse_settings(tree), print)
    return sample._replace(stamp=0)


def test_each_message_gives_its_sample(tmp_path_factory):
    vector, rods = {"x": 1.0, "y": 2.0, "z": 3.0}, {"magnetorquers.topic": "topic"}
    field = {"magnetic_field": vector, "magnetic_field_covariance": np.diag([4.0, 5.0, 6.0]).ravel()}
    scaled = {**rods, "magnetorquers.names": ["a", "b"], "magnetorquers.scale": 0.5}
    for type_name, fields, tree, expected in (
        (
            "sensor_msgs/msg/MagneticField",
            field,
            {"magnetometer.topic": "topic"},
            MagneticFieldSample(0, "", (1, 2, 3), [4, 5, 6]),
        ),
        ("std_msgs/msg/Float64MultiArray", {"data": [1.0, -1.0]}, scaled, DipoleSample(0, ("a", "b"), [0.5, -0.5])),
        (WRENCH, {"wrench": {"force": vector}}, rods, NetDipoleSample(0, "", (1, 2, 3))),
    ):
        assert read(tmp_path_factory.mktemp("bag"), type_name, fields, tree)[2:] == expected[2:]
    with pytest.raises(InputError, match="has a torque"):
        read(tmp_path_factory.mktemp("bag"), WRENCH, {"wrench": {"torque": vector}}, rods)


@pytest.mark.parametrize("form", ["bag", "table.csv"])
def test_check_finds_both_and_takes_no_rod_for_a_thruster(form, tmp_path, capsys):
    rates, fields, commands = cubesat.flight()
    if form == "bag":
        write_bag(tmp_path / form, cubesat.samples(rates, fields, commands), settings())
    else:
        names = [
            f"{name} {axis} [{unit}]" for name, unit in (("w", "rad/s"), ("B", "µT"), ("MTQ", "Am2")) for axis in "xyz"
        ]
        rows = np.column_stack([np.arange(len(rates)), rates, 1e6 * fields, commands])
        np.savetxt(
            tmp_path / form, rows, delimiter=",", header=",".join(["time", *names]), comments="", encoding="utf-8"
        )
    (tmp_path / "robot.urdf").write_text(cubesat.URDF)
    given, config = [str(tmp_path / form), "--urdf", str(tmp_path / "robot.urdf")], str(tmp_path / "c.yaml")
    assert main(["check", *given, "--write-config", config]) == 0
    assert read_settings(config).topics.keys() == {"imu", "magnetometer", "magnetorquers"}
    assert form == "bag" or "B x [µT]" in (tmp_path / "c.yaml").read_text("utf-8")
    capsys.readouterr()
    assert main(["identify", *given, "--config", config, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["system"]["value"]["ixx"] == pytest.approx(
        cubesat.INERTIA[0, 0], rel=0.02
    )
