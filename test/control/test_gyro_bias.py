"""The controller's one gyro bias, which both the estimator and odometry inform."""

from dataclasses import replace

import numpy as np
import pinocchio as pin
import pytest
from capture_loops import fixed_model, run_until

from spaceid_ros.signals.samples import SECOND
from spaceid_ros.sim.capture.scenes import servicer_scene

SCENE = servicer_scene(3)
BIAS = np.array([2e-3, -1e-3, 5e-4])


def navigation_of(loop):
    return loop.controller.perception.navigation


def test_the_same_estimate_counts_once_and_a_vaguer_one_only_if_it_contradicts():
    navigation = navigation_of(fixed_model(SCENE))
    for _ in range(100):
        navigation.tell_bias(BIAS, 5e-5)
    navigation.tell_bias(BIAS + 1e-4, 1e-4)
    navigation.tell_bias(np.zeros(3), np.inf)
    assert navigation.bias.value == pytest.approx(BIAS) and navigation.bias.sigma == pytest.approx(5e-5)
    navigation.tell_bias(-BIAS, 1e-4)
    assert navigation.bias.value == pytest.approx(-BIAS) and navigation.bias.sigma == pytest.approx(1e-4)


def test_odometry_goes_on_from_the_last_estimate():
    loop = fixed_model(replace(SCENE, sensors=replace(SCENE.sensors, gyro_bias=2e-3)))
    navigation = navigation_of(loop)
    run_until(loop, 8)
    found, alone = navigation.bias.value, navigation.bias.sigma
    loop = fixed_model(loop.world.scene)
    navigation = navigation_of(loop)
    navigation.tell_bias(found + alone, alone)
    run_until(loop, 8)
    assert navigation.bias.sigma < 0.9 * alone and abs(navigation.bias.value - found).max() < 0.9 * alone


def test_an_estimate_ages_up_to_the_prior_and_is_turned_into_the_bases_axes():
    navigation = navigation_of(fixed_model(SCENE, {"imu.bias": 2e-4}))
    mount = pin.exp3(np.array([0.3, -1.0, 2.0]))
    navigation.tell_bias(BIAS / 10, 1e-6)
    sigmas = []
    for second in range(1000):
        navigation.add_gyro(second * SECOND, BIAS.tolist(), mount)
        sigmas.append(navigation.bias.sigma)
    assert navigation.bias.value == pytest.approx(mount @ BIAS / 10)
    assert [sigmas[100], sigmas[-1]] == pytest.approx([1e-4, 2e-4], rel=0.01)
