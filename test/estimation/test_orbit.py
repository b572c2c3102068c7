"""Spacecraft with a gyro, a star tracker and wheel speeds, under gravity that MuJoCo applies link by link."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from rig import record, seconds
from scipy.integrate import solve_ivp

from spaceid_ros.devices.attitude import AttitudeSample
from spaceid_ros.devices.joints import JointSample
from spaceid_ros.errors import InputError
from spaceid_ros.model import orbit
from spaceid_ros.sim.campaign import run_trial
from spaceid_ros.sim.experiment import Simulation
from spaceid_ros.sim.scenarios import draw


@cache
def satellite():
    experiment = replace(draw("satellite", 0), duration=200.0)
    return record(experiment), Simulation(experiment, 0).plant.system_values()


def inertia_errors(estimate):
    """Over the sigmas, and over the largest moment."""
    truth = satellite()[1]
    errors = abs(estimate.system.value - truth)[4:]
    assert estimate.status == "ok", estimate.causes
    return (errors / estimate.system.sigma[4:]).max(), errors.max() / truth[4:].max()


@pytest.mark.parametrize("online", [False, True])
def test_wheels_show_the_inertia_and_neither_the_mass_nor_the_centre(online):
    estimate = satellite()[0].identify(online).estimate
    sigmas, relative = inertia_errors(estimate)
    assert sigmas < 4 and relative < 1e-3
    assert np.isinf(estimate.system.sigma[:4]).all() and np.isinf(estimate.bodies["base"].sigma[:4]).all()


def test_wheels_that_report_only_their_speed_need_no_warning():
    result = satellite()[0].changed(JointSample, lambda s: s._replace(position=[])).identify()
    assert inertia_errors(result.estimate)[0] < 4 and not result.estimator.log.warnings


def test_the_gravity_gradient_is_needed():
    with_it, without = (
        satellite()[0].identify(**each).estimate for each in ({}, {"orbit__position": [], "orbit__velocity": []})
    )
    assert without.status == "misfit" or without.system.sigma[4:].max() > 2 * with_it.system.sigma[4:].max()


def test_a_star_tracker_alone_with_an_outage():
    recording = satellite()[0].changed(AttitudeSample, lambda s: None if 80 < seconds(s) < 110 else s)
    sigmas, relative = inertia_errors(recording.identify(imu__topic="").estimate)
    assert sigmas < 4 and relative < 3e-3


def test_a_joint_may_have_a_noise_of_its_own():
    recording = satellite()[0]
    spans = []
    for changes in ({}, {"joints__noise__wheel2_joint__velocity": 5.0, "joints__noise__wheel2_joint__position": 5.0}):
        spans.append(recording.identify(**changes).estimator.stage.solution.batch.span)
    ratios = spans[1].joint_noise[0] / spans[0].joint_noise[0]
    assert ratios[1] > 10 and ratios[[0, 2, 3]] == pytest.approx(1)


def test_soft_modes_are_found_and_the_target_is_right():
    experiment = replace(draw("soft-servicer", 0), duration=100.0)
    recording = record(experiment)
    estimate = recording.identify().estimate
    assert estimate.status == "ok" and estimate.bodies["target"].determined[:4].all()
    assert recording.errors(estimate)[0].max() < 4
    found = np.array([value for name, (value, _) in estimate.extras.items() if name.endswith("frequency")])
    fuel = np.sqrt(experiment.springs["fuel_slide"].stiffness / 30) / (2 * np.pi)
    assert abs(found / fuel - 1).min() < 0.05  # the base gives way, which raises it a little


def test_keplers_orbit_agrees_with_an_integration():
    position, velocity = np.array([7e6, 1e6, 0.0]), np.array([500.0, 8000.0, 3500.0])
    times = np.linspace(0, 30_000, 7)

    def falling(_, state):
        return np.r_[state[3:], -orbit.EARTH_MU * state[:3] / np.linalg.norm(state[:3]) ** 3]

    path = solve_ivp(falling, times[[0, -1]], np.r_[position, velocity], t_eval=times, rtol=1e-11, atol=1e-6)
    assert_allclose(orbit.kepler(position, velocity, times), path.y[:3].T, atol=1.0)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"orbit__position": [6878.0, 0, 0]}, "km"),
        ({"orbit__velocity": [0, 7.6, 0]}, "m/s"),
        ({"orbit__velocity": []}, "three numbers"),
        ({"attitude__topic": ""}, "attitude.topic"),
        ({"joints__noise__wheel9__velocity": 1.0}, "wheel9"),
    ],
)
def test_an_orbit_that_cannot_be_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        satellite()[0].identify(**changes)


def test_a_mode_that_takes_wild_calibrations_to_fit_is_left_out():
    trial = run_trial("soft-servicer", 93, built=1.0)
    assert trial.status == "ok" and trial.determined[0, 0] and trial.worst < 4.5
