"""A slip of convention is named with the settings that mend it, and sound data get no suggestion."""

from dataclasses import replace
from functools import cache
from itertools import repeat

import numpy as np
import pytest
import yaml
from rig import record, scaled, scenario, seconds
from scipy.spatial.transform import Rotation

from spaceid_ros.devices.camera import CameraSample
from spaceid_ros.devices.imu import ImuSample
from spaceid_ros.devices.joints import JointSample
from spaceid_ros.devices.odometry import PoseSample, TwistSample
from spaceid_ros.devices.thrusters import ThrustSample
from spaceid_ros.estimation.components import problem_of
from spaceid_ros.estimation.quick_look.diagnosis import NO_SLIP, diagnose, setting_line
from spaceid_ros.estimation.running import jobs, stage
from spaceid_ros.estimation.running.look import look_at
from spaceid_ros.signals.faults import FaultLog
from spaceid_ros.signals.feed import Feed
from spaceid_ros.sim.experiment import Simulation
from spaceid_ros.sim.scenarios import draw

OPTICAL = Rotation.from_matrix([[0, -1, 0], [0, 0, -1], [1, 0, 0]])  # from forward-left-up to right-down-forward
HALF_TURN = Rotation.from_rotvec([np.pi, 0, 0])


def built(name="target"):
    return scenario(name, 0, 16.0, 1.0)


def look(recording, urdf=None, **settings):
    return look_at(recording.robot(urdf), recording.settings(**settings), recording.samples, FaultLog())


def gyro(matrix):
    return ImuSample, lambda s: s._replace(angular_velocity=(np.array(matrix) @ s.angular_velocity).tolist())


def joints(factors):
    return JointSample, lambda s: s._replace(position=scaled(s.position, factors), velocity=scaled(s.velocity, factors))


def renamed(kind, first, second):
    return kind, lambda s: s._replace(names=[{first: second, second: first}.get(name, name) for name in s.names])


def turned(kind, change):
    return kind, lambda s: s._replace(xyzw=change(Rotation.from_quat(s.xyzw)).as_quat().tolist())


def slipped(recording, *changes):
    for change in changes:
        recording = recording.changed(*change)
    return recording


DEGREES = gyro(np.degrees(np.eye(3)))
ELBOW = joints(np.array([1, 1, -1, 1, 1, 1]))
SLIPS = {
    "gyro in degrees": ("gyro-only", [DEGREES], {"imu.unit": "deg/s"}),
    "gyro on its side": ("gyro-only", [gyro([[1, 0, 0], [0, 0, 1], [0, -1, 0]])], {"imu.axes": "x -z y"}),
    "joints in degrees": ("gyro-only", [joints(180 / np.pi)], {"joints.unit": "deg"}),
    "joints swapped": ("target", [renamed(JointSample, "joint2", "joint5")], {"joints.swapped": ["joint2", "joint5"]}),
    "two joints": ("gyro-only", [joints(np.array([-1, 1, 1, -1, 1, 1]))], {"joints.reversed": ["joint1", "joint4"]}),
    "gyro and joint": ("gyro-only", [DEGREES, ELBOW], {"imu.unit": "deg/s", "joints.reversed": ["joint3"]}),
    "scalar first": (
        "target",
        [(PoseSample, lambda s: s._replace(xyzw=np.roll(s.xyzw, 1).tolist()))],
        {"odometry.quaternion": "wxyz"},
    ),
    "inverse": ("target", [turned(PoseSample, Rotation.inv)], {"odometry.inverse": True}),
    "millimetres": (
        "target",
        [
            (PoseSample, lambda s: s._replace(position=scaled(s.position, 1e3))),
            (TwistSample, lambda s: s._replace(linear=scaled(s.linear, 1e3))),
        ],
        {"odometry.unit": "mm"},
    ),
    "all of an autopilot": (
        "target",
        [
            gyro(HALF_TURN.as_matrix()),
            turned(PoseSample, lambda rotation: rotation * HALF_TURN),
            (TwistSample, lambda s: s._replace(linear=HALF_TURN.apply(s.linear), angular=HALF_TURN.apply(s.angular))),
        ],
        {"imu.axes": "x -y -z", "odometry.axes": "x -y -z"},
    ),
    "optical centimetres": (
        "camera",
        [
            turned(CameraSample, lambda rotation: OPTICAL * rotation),
            (CameraSample, lambda s: s._replace(position=100 * OPTICAL.apply(s.position))),
        ],
        {"camera.axes": "z -x -y", "camera.unit": "cm"},
    ),
    "valves swapped": (
        "base-and-target",
        [renamed(ThrustSample, "thruster3", "thruster9")],
        {"thrusters.swapped": ["thruster3", "thruster9"]},
    ),
}


@pytest.mark.parametrize(("name", "changes", "mends"), SLIPS.values(), ids=SLIPS)
def test_a_slip_is_named_and_its_settings_mend_it(name, changes, mends):
    recording = slipped(built(name), *changes)
    found = look(recording)
    assert found.settings == mends and not found.rivals
    for key, value in mends.items():
        assert f"Set '{setting_line(key, value)}'." in " ".join(found.causes)
    mended = look(recording, **mends)
    assert not mended.causes
    assert mended.missed == pytest.approx(look(built(name)).missed, rel=0.2)


@pytest.mark.parametrize("name", ["target", "gyro-only", "camera", "base-and-target"])
@pytest.mark.parametrize("duration", [2, 4, 6, 16])
def test_sound_data_get_no_suggestion(name, duration):
    found = look(built(name).changed(tuple, lambda s: s if seconds(s) <= duration else None))
    assert not found.causes and not found.settings


def test_a_setting_that_is_wrong_is_taken_back():
    found = look(built(), imu__unit="deg/s", joints__reversed=["joint2"])
    assert found.settings == {"imu.unit": "rad/s", "joints.reversed": []}


def test_wild_poses_do_not_hide_a_slip():
    def now_and_then(sample):
        return sample._replace(xyzw=(0.6, 0.0, 0.8, 0.0)) if round(10 * seconds(sample)) % 12 == 5 else sample

    recording = slipped(built(), turned(PoseSample, Rotation.inv), (PoseSample, now_and_then))
    assert look(recording).settings == {"odometry.inverse": True}


def test_the_rough_answer_needs_no_first_guess():
    experiment = replace(draw("gyro-only", 1), duration=16.0)
    simulation = Simulation(experiment, 1)
    samples = list(simulation)
    true = simulation.plant.system_values()[[4, 7, 9]]
    for mass in (0.01, 3000.0):
        guess = {"target": np.array([mass, 0, 0, 0, mass, 0, 0, mass, 0, mass])}
        found = look_at(replace(experiment, guess=guess).guessed_robot(), experiment.settings(), samples, FaultLog())
        assert list(found.moments.values()) == pytest.approx(true, rel=0.1)


def test_no_moments_are_given_where_nothing_shows_their_scale():
    every_link = [name for name, link in built().robot().links.items() if link.linear[0]]
    assert not look(built("gyro-only"), identify=every_link).moments


@cache
def about_one_axis():
    """Only the first joint moves, and the base turns about its z axis alone."""
    experiment = built("gyro-only").experiment
    motion = lambda times: experiment.motion(0 * times) + np.outer(0.3 * np.sin(times), np.eye(6)[0])  # noqa: E731
    return record(replace(experiment, motion=motion, planar=True, angular_velocity=None, linear_velocity=(0, 0, 0)))


def test_slips_that_the_data_cannot_tell_apart_are_both_named():
    found = look(slipped(about_one_axis(), gyro(np.diag([1, 1, -1]))))
    assert found.rivals and "cannot tell" in found.causes[-1]
    assert "imu.axes: x y -z" in " ".join(found.causes) and "joints.reversed: [joint1]" in " ".join(found.causes)


def test_the_search_pauses_often_and_its_last_result_is_used_again():
    recording = slipped(built(), ELBOW)
    feed = Feed(recording.robot(), recording.settings(), FaultLog())
    for sample in recording.samples:
        feed.add(sample)
    span = feed.take(everything=True)
    problem = problem_of(recording.robot(), recording.settings())
    parts = list(diagnose(problem, span))
    assert max(parts) < 0.05 < sum(parts)
    assert not list(diagnose(problem, span, look(recording)))


@pytest.mark.parametrize("online", [False, True], ids=["whole", "online"])
def test_a_misfit_names_the_slip_alone_and_its_settings_give_the_answer(online):
    recording = slipped(scenario("target", 0, 8.0), ELBOW)
    estimate = recording.identify(online).estimate
    assert estimate.status == "misfit" and estimate.to_json()["suggested_settings"] == {"joints.reversed": ["joint3"]}
    assert "'joint3' is reversed" in estimate.causes[0]
    assert not any("momentum" in cause or "built" in cause for cause in estimate.causes)
    recording.check(recording.identify(**estimate.suggested_settings).estimate, within=0.05)


def test_a_misfit_does_not_wait_for_its_search(monkeypatch):
    monkeypatch.setattr(jobs, "diagnose", lambda *_: repeat(0.01))
    assert slipped(scenario("target", 0, 4.0), ELBOW).identify(online=True).estimate.status == "misfit"


@pytest.mark.slow
def test_a_misfit_without_a_slip_says_so_and_blames_no_part():
    def shoved(plant, time):
        plant.push("base", (0, 0, 0), (40 * np.sin(2 * time), 0, 30 * np.cos(3 * time)))

    estimate = record(replace(built("gyro-only").experiment, duration=8.0, event=shoved)).identify().estimate
    assert estimate.causes[-1] == NO_SLIP and not estimate.suggested_settings
    assert not any("URDF" in cause or "tolerance" in cause for cause in estimate.causes)


def test_a_fit_that_diverges_names_the_slip_too(monkeypatch):
    def diverge(*_):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(stage, "improve", diverge)
    estimate = slipped(built(), ELBOW).identify().estimate
    assert estimate.status == "misfit" and estimate.suggested_settings == {"joints.reversed": ["joint3"]}


def test_a_line_to_paste_reads_back_as_its_value():
    for value in (["joint1", "y", "1", "off", "a: b", "1_0"], [], True, "-x y z", "deg/s"):
        assert yaml.safe_load(setting_line("a.b", value)) == {"a.b": value}
