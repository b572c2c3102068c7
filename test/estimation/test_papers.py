"""The papers' scenarios reach the published accuracy without noise, and the checks that go with them can tell."""

from dataclasses import replace
from pathlib import Path
from runpy import run_path

import numpy as np
import pytest

from spaceid_ros.model.inertial import to_values
from spaceid_ros.model.urdf import parse_urdf
from spaceid_ros.sim.campaign import run_trial, varied
from spaceid_ros.sim.experiment import Simulation

CHECKS = run_path(str(Path(__file__).parents[2] / "benchmarks" / "papers_checks.py"))


@pytest.mark.parametrize(
    ("scenario", "determined"), [("li", 10), ("nabavi", 7), ("zhang", 20), ("zhang-force", 20), ("ning", 10)]
)
def test_without_noise_the_determined_values_are_within_a_thousandth(scenario, determined):
    trial = run_trial(scenario, 0, noise=0.0)
    assert trial.status == "ok" and trial.determined[:-1].sum() == determined
    assert abs(trial.error / trial.size)[trial.determined].max() < 1e-3


@pytest.mark.parametrize("seed", range(3))
def test_the_force_form_needs_no_odometry(seed):
    trial = run_trial("zhang-force", seed)
    assert not varied("zhang-force", seed).settings().odometry.topic
    assert not trial.failed and trial.determined.all()
    assert abs(trial.error / trial.size).max() < 0.01


def test_an_estimate_that_lags_is_judged_in_the_pose_of_its_stamp():
    trial = run_trial("nabavi", 18, online=True, more_settings={"method": "recursive"})
    assert not trial.failed and trial.determined[-1, :3].all()


def test_xus_schedule_and_nings_samples():
    xu, times = varied("xu", 0), np.arange(0.05, 420, 0.1)
    firing, swing = np.array([xu.firing(time) for time in times]), xu.motion(times)
    assert firing.sum(axis=0) * 0.1 == pytest.approx([2 * 5] * 12) and not swing[firing.any(axis=1)].any()
    assert (abs(swing) > 1e-12).sum(axis=1).max() == 1 and swing.max(axis=0) == pytest.approx(
        np.radians([30] * 6), 0.01
    )
    assert parse_urdf(xu.urdf).mass == 476
    assert len({sample.stamp for sample in Simulation(varied("ning", 0), 0)}) == 11


def test_the_torque_replay_sees_a_wrong_link_but_not_mass_moved_along_a_joints_axis():
    urdf = varied("xu", 0).urdf
    base, link = (parse_urdf(urdf).links[name].linear for name in ("base", "link1"))
    x, z = 0.35, 0.4  # the first joint, in the base
    point = np.array([1, x, 0, z, z * z, 0, -x * z, x * x + z * z, 0, x * x])
    moved = {"base": to_values(base - point), "link1": to_values(link + np.eye(10)[0])}
    assert CHECKS["torque_replay"](urdf, moved).max() < 1e-6
    assert CHECKS["torque_replay"](urdf, {"base": moved["base"]}).max() > 1e-5


def test_the_sensitivity_to_a_moment_is_the_rate_about_its_axis():
    rate, speed, moments, products = CHECKS["sensitivities"](replace(varied("nabavi", 0), duration=5.0))["link4"]
    assert moments == pytest.approx(rate) and 0.7 * rate < products <= rate and speed > 0
