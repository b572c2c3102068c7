"""The causal estimator: convergence, captures and releases, slow change, and bounded memory."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from rig import once, record, scenario, seconds

from spaceid_ros.estimation.running.estimator import Estimator
from spaceid_ros.estimation.running.recording import run_online
from spaceid_ros.estimation.running.sliding import SHORTEST
from spaceid_ros.files.state import load_state, save_state
from spaceid_ros.model import inertial
from spaceid_ros.model.urdf import parse_urdf
from spaceid_ros.sim import robots
from spaceid_ros.sim.draws import box, burning, changing, paused, random_firing
from spaceid_ros.sim.scenarios import draw

NOTHING = np.zeros(10)
SMALL = box(0.02 * 685, (0.15, 0.03, 0), (0.3, 0.25, 0.2))  # 2% of the servicer


def history(recording, **settings):
    rows = []
    result = recording.identify(online=True, watcher=lambda time, estimate: rows.append((time, estimate)), **settings)
    return rows, result.estimator


def estimates_at(recording, *times):
    """By time: the online estimate then. Also the estimator at the end."""
    estimator, found = Estimator(recording.robot(), recording.settings()), {}
    for start, end in pairwise([-1.0, *times]):
        found[end] = run_online(estimator, [each for each in recording.arrivals() if start < seconds(each[1]) <= end])
    return found, estimator


def change_times(recording):
    """When the estimator counted a capture or release, and the estimator at the end."""
    estimator, times = Estimator(recording.robot(), recording.settings()), []
    for sample in recording.samples:
        estimator.add(sample)
        times += [seconds(sample)] * (estimator.log.counts["changes"] - len(times))
    return times, estimator


def with_pause(experiment, seed, start=14.0, end=20.0):
    return replace(experiment, motion=paused(experiment.motion, np.random.default_rng(seed), start, end))


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_converges_within_15_seconds_and_is_never_5_sigmas_off(seed):
    recording = scenario("target", seed, 15.0)
    rows, _ = history(recording)
    assert max(recording.errors(estimate)[0].max() for _, estimate in rows) < 5
    assert rows[0][1].status == "no_excitation"
    assert recording.errors(rows[-1][1])[1][0] < 0.01
    assert rows[-1][1].bodies["target"].determined.all()


@pytest.mark.parametrize(("name", "seed"), [("zhang", 1), ("zhang-force", 4), ("zhang-force", 11)])
@pytest.mark.slow
def test_a_quick_tumble_sampled_at_ten_hertz_is_never_5_sigmas_off(name, seed):
    recording = scenario(name, seed, 60.0)
    rows, _ = history(recording)
    assert max(recording.errors(estimate, link)[0].max() for _, estimate in rows for link in ("base", "target")) < 5
    recording.check(rows[-1][1])


def test_a_recording_cut_at_any_time_gives_the_estimate_that_the_whole_had_then():
    recording = scenario("target", 0, 15.0)
    rows = dict(history(recording)[0])
    for cut in (2.5, 7.0, 11.5):
        part = replace(recording, samples=[sample for sample in recording.samples if seconds(sample) <= cut])
        found = part.identify(online=True).estimate
        assert_allclose(found.bodies["target"].value, rows[cut].bodies["target"].value, rtol=1e-8)
        assert_allclose(found.bodies["target"].sigma, rows[cut].bodies["target"].sigma, rtol=1e-8)


def test_the_estimate_includes_the_newest_samples():
    recording = scenario("target", 0, 15.0)
    assert recording.identify(online=True).estimate.stamp == recording.samples[-1].stamp


@pytest.mark.parametrize("name", ["target", "gyro-only"])
@pytest.mark.parametrize(("before", "after"), [(NOTHING, SMALL), (SMALL, NOTHING)], ids=["capture", "release"])
def test_a_change_of_2_percent_is_noticed_within_2_seconds_of_the_arm_moving(name, before, after):
    experiment = replace(
        draw(name, 3), duration=36.0, truth={"target": before}, event=changing("target", {19.0: after})
    )
    recording = record(with_pause(experiment, 3), 3)
    times, estimator = change_times(recording)
    assert len(times) == 1
    assert 19.0 < times[0] <= 22.0
    body = estimator.estimate().bodies["target"]
    assert abs(body.value[0] - after[0]) < min(4 * body.sigma[0], 2.0)


@pytest.mark.slow
def test_the_other_bodies_keep_what_is_known():
    new = box(150, (0.3, 0, 0.1), (0.7, 0.6, 0.5))
    experiment = replace(
        draw("base-and-target", 1), duration=40.0, event=once(25.2, lambda p: p.set_body("target", new))
    )
    recording = record(experiment, 1)
    rows, estimator = estimates_at(recording, 24.5, 28.0, 40.0)
    assert estimator.log.counts["changes"] == 1
    assert (
        rows[28.0].bodies["target"].sigma[0]
        > 2 * rows[24.5].bodies["target"].sigma[0] * 150 / experiment.truth["target"][0]
    )
    assert rows[28.0].bodies["base"].sigma[0] < 1.5 * rows[24.5].bodies["base"].sigma[0]
    recording.check(rows[40.0], "target", within=0.03)
    recording.check(rows[40.0], "base")
    recording.check(recording.identify().estimate, "target", within=0.03)


def test_a_knock_restarts_the_momentum_and_keeps_the_body():
    def knock(plant):
        _, linear, angular = plant.momentum()
        plant.set_momentum(linear + np.array([20, 0, -10]), angular + np.array([5, 15, 0]))

    recording = record(replace(draw("target", 2), duration=24.0, event=once(17.2, knock)), 2)
    rows, estimator = history(recording)
    assert +estimator.log.counts == {"impulses": 1}
    for _, estimate in rows[32:]:
        recording.check(estimate, within=0.03)


def test_an_announced_capture_forgets_the_body_at_once():
    recording = scenario("target", 0, 15.0)
    estimator = Estimator(recording.robot(), recording.settings())
    assert run_online(estimator, recording.arrivals()).bodies["target"].determined.all()
    estimator.announce("capture")
    assert not estimator.estimate().bodies["target"].determined.any()


def test_freeze_holds_the_estimate_and_reset_forgets_it():
    recording = scenario("target", 0, 30.0)
    estimator, arrivals = Estimator(recording.robot(), recording.settings()), recording.arrivals()
    third = len(arrivals) // 3
    held = run_online(estimator, arrivals[:third])
    estimator.freeze(True)
    assert_array_equal(
        run_online(estimator, arrivals[third : 2 * third]).bodies["target"].value, held.bodies["target"].value
    )
    estimator.freeze(False)
    later = run_online(estimator, arrivals[2 * third :])
    recording.check(later, within=0.02)
    assert later.bodies["target"].sigma[0] < held.bodies["target"].sigma[0]
    estimator.reset()
    assert estimator.estimate().status == "no_excitation"


@pytest.mark.slow
def test_burning_fuel_is_tracked():
    experiment = draw("base-and-target", 0)
    full = inertial.to_values(parse_urdf(experiment.urdf).links["base"].linear)
    firing = random_firing(np.random.default_rng(0), 12, 10.0, 120.0)
    recording = record(
        replace(experiment, duration=120.0, firing=firing, event=burning("base", full, 0.05 * 600 / 600))
    )
    rows, estimator = history(recording)
    mass, sigma = np.array([(e.bodies["base"].value[0], e.bodies["base"].sigma[0]) for _, e in rows[40:]]).T
    truth = 600 * (1 - 0.05 * np.array([time for time, _ in rows[40:]]) / 600)
    assert np.mean(abs(mass - truth) < 3 * sigma) >= 0.95
    assert sigma.max() < 0.01 * 600
    assert sigma[-1] < (600 - truth[-1]) / 4  # so the burn is seen, not merely covered
    assert not +estimator.log.counts


def test_fuel_that_flows_apart_from_the_commands_is_within_the_sigma_also_after_a_restart(tmp_path):
    """With an exact use for each N s, this draw ends 4.2 sigmas off."""
    experiment = draw("base-and-target", 3)
    full = inertial.to_values(parse_urdf(experiment.urdf).links["base"].linear)
    burn = {"firing": random_firing(np.random.default_rng(3), 12, 10.0, 60.0), "event": burning("base", full, 0.05)}
    recording = record(replace(experiment, duration=60.0, sensors=experiment.sensors.scaled(0.2), **burn), 3)
    result = recording.identify()
    base = result.estimate.bodies["base"]
    assert abs(base.value[0] - (600 - 0.05 * 60)) < 3 * base.sigma[0] < 1.0
    save_state(tmp_path / "state.json", result.estimator)
    resumed = Estimator(recording.robot(), recording.settings())
    load_state(tmp_path / "state.json", resumed)
    assert_allclose(resumed.estimate().bodies["base"].sigma, base.sigma, rtol=0.01)


def test_sitting_still_neither_winds_up_nor_drifts_nor_fills_memory():
    experiment = replace(draw("target", 1), duration=200.0, angular_velocity=(0, 0, 0))
    recording = record(with_pause(experiment, 1, start=20.0, end=1e6), 1)
    rows, estimator = estimates_at(recording, 26.0, 200.0)
    moving, still = (estimate.bodies["target"] for estimate in rows.values())
    assert (still.sigma < 1.05 * moving.sigma).all()
    assert (still.sigma > 0.5 * moving.sigma).all()
    assert (abs(still.value - moving.value) < 2 * moving.sigma).all()
    assert estimator.stage.solution.intervals < 1.5 * SHORTEST
    assert max(len(stream.buffer.stamps) for stream in estimator.feed.streams.sensors.values()) < 50 * SHORTEST


def test_a_robot_that_never_moves_learns_nothing():
    home = np.array(robots.SERVICER_HOME)
    still = replace(
        draw("target", 0), duration=60.0, angular_velocity=(0, 0, 0), motion=lambda t: np.tile(home, (len(t), 1))
    )
    for online in (False, True):
        estimate = record(still).identify(online).estimate
        assert estimate.status == "no_excitation"
        assert not estimate.bodies["target"].determined.any()
