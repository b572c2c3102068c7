"""Saving the estimator's state, and resuming from it."""

import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from rig import record, scenario

from spaceid_ros.errors import InputError
from spaceid_ros.estimation.running.estimator import Estimator
from spaceid_ros.estimation.running.recording import run_online
from spaceid_ros.files.state import load_state, save_state


@pytest.fixture(scope="module")
def learned():
    recording = scenario("target", 1, 14.0)
    return recording, recording.identify().estimator


def test_a_resumed_estimator_knows_as_much_and_goes_on_learning(learned, tmp_path):
    recording, estimator = learned
    save_state(tmp_path / "state.json", estimator)
    resumed = Estimator(recording.robot(), recording.settings())
    load_state(tmp_path / "state.json", resumed)
    before, after = (each.estimate().bodies["target"] for each in (estimator, resumed))
    assert_allclose(after.value, before.value)
    assert_allclose(after.sigma, before.sigma, rtol=0.05)
    later = run_online(resumed, record(recording.experiment, seed=5).arrivals())
    recording.check(later)
    assert_allclose(later.bodies["target"].sigma, before.sigma / 2**0.5, rtol=0.1)


@pytest.mark.parametrize("online", [False, True])
@pytest.mark.parametrize(("name", "duration"), [("target", 3.0), ("base-and-target", 12.0)])
def test_saving_and_resuming_changes_no_value_and_no_sigma(name, duration, online, tmp_path):
    recording = scenario(name, 1, duration, built=2.0)
    estimator = recording.identify(online).estimator
    save_state(tmp_path / "state.json", estimator)
    resumed = Estimator(recording.robot(), recording.settings())
    load_state(tmp_path / "state.json", resumed)
    before, after = ([*each.estimate().bodies.values(), each.estimate().system] for each in (estimator, resumed))
    for old, new in zip(before, after, strict=True):
        assert_allclose(new.value, old.value, rtol=1e-9)
        assert_allclose(np.diag(new.covariance), np.diag(old.covariance), rtol=1e-6)


def test_a_state_opens_under_other_sensors_and_tolerances(tmp_path):
    recording = scenario("target", 1, 14.0, built=1.0)
    estimator = recording.identify().estimator
    save_state(tmp_path / "state.json", estimator)
    resumed = Estimator(recording.robot(), recording.settings(odometry__topic="", tolerance__level=0))
    load_state(tmp_path / "state.json", resumed)
    assert_allclose(*(each.estimate().bodies["target"].sigma for each in (resumed, estimator)), rtol=0.03)


def test_a_file_of_format_version_1_gains_the_tolerance_of_the_known_masses():
    recording = scenario("target", 1, 14.0)
    estimator = Estimator(recording.robot(), recording.settings(tolerance__level=1))
    load_state(Path(__file__).parents[1] / "support" / "data" / "state_version_1.json", estimator)
    body = estimator.estimate().bodies["target"]
    assert 0.008 < body.sigma[0] / body.value[0] < 0.012


def test_a_file_of_format_version_1_opens():
    recording = scenario("target", 1, 14.0)
    estimator = Estimator(recording.robot(), recording.settings())
    load_state(Path(__file__).parents[1] / "support" / "data" / "state_version_1.json", estimator)
    recording.check(estimator.estimate(), within=0.02)


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda text: text[:200], "not complete JSON"),
        (lambda text: "", "not complete JSON"),
        (lambda text: "[1]", "not a state file"),
        (lambda text: text.replace('"motion": ', '"motion": 1'), "checksum"),
        (lambda text: text.replace('"format_version": 2', '"format_version": 3'), "format version 3"),
    ],
)
def test_a_damaged_file_is_refused_and_left_in_place(learned, tmp_path, damage, words):
    recording, estimator = learned
    path = tmp_path / "state.json"
    save_state(path, estimator)
    path.write_text(damaged := damage(path.read_text()))
    with pytest.raises(InputError, match=rf"state\.json.*{words}"):
        load_state(path, Estimator(recording.robot(), recording.settings()))
    assert path.read_text() == damaged


def test_a_file_from_another_robot_is_refused(learned, tmp_path):
    recording, estimator = learned
    save_state(tmp_path / "state.json", estimator)
    longer = recording.robot(recording.experiment.urdf.replace('xyz="1.2 0 0"', 'xyz="1.21 0 0"'))
    with pytest.raises(InputError, match="another robot"):
        load_state(tmp_path / "state.json", Estimator(longer, recording.settings()))
    with pytest.raises(InputError, match="for the links"):
        load_state(tmp_path / "state.json", Estimator(recording.robot(), recording.settings(identify=["base"])))


def test_a_kill_at_any_moment_leaves_a_whole_file(tmp_path):
    path = tmp_path / "state.json"
    writer = (
        "import itertools, json, pathlib, sys; from spaceid_ros.files.text import write_text\n"
        "for n in range(10**4): write_text(pathlib.Path(sys.argv[1]), json.dumps([n] * 200_000))"
    )
    for attempt in range(8):
        path.unlink(missing_ok=True)
        with subprocess.Popen([sys.executable, "-c", writer, path]) as process:
            while not path.exists() and process.poll() is None:
                time.sleep(0.001)
            time.sleep(0.007 * attempt)
            process.kill()
        assert len(json.loads(path.read_text())) == 200_000
