from dataclasses import replace
from functools import cache

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from rig import record

from spaceid_ros.estimation.running.estimator import Estimator
from spaceid_ros.signals.thinning import thinned
from spaceid_ros.sim.scenarios import draw
from spaceid_ros.sim.sensors import SensorSuite


@cache
def dense():
    suite = SensorSuite(acceleration_noise=1e-3)
    recording = record(replace(draw("base-and-target", 0), duration=12.0, sensors=suite))
    feed = Estimator(recording.robot(), recording.settings()).feed
    for sample in recording.samples:
        feed.add(sample)
    return feed.take(everything=True)


def test_each_reading_keeps_its_stamp_and_each_interval_every_channel():
    span, thin = dense(), thinned(dense())
    assert len(thin.stamps) < len(span.stamps) / 3
    assert_array_equal(thin.stamps[thin.firsts], span.stamps[span.firsts])
    assert_array_equal(thin.stamps[thin.lasts], span.stamps[span.lasts])
    for name, readings in span.readings.items():
        kept = thin.readings[name]
        rows = np.searchsorted(span.stamps[readings.node], thin.stamps[kept.node])
        assert_array_equal(kept.value, readings.value[rows])
        assert set(thin.interval[kept.node]) == set(span.interval[readings.node])


def test_an_acceleration_keeps_the_node_that_it_is_differenced_against():
    thin = thinned(dense())
    assert thin.steps[thin.readings["acceleration"].node].max() < 2e-5


def test_the_thrust_keeps_its_impulse():
    assert dense().impulses.sum() > 10
    assert_allclose(thinned(dense()).impulses, dense().impulses, atol=1e-9)


def test_joints_that_move_quickly_keep_more_readings():
    shaken = replace(dense(), velocities=np.sin(12 * dense().clock)[:, None] * np.ones(6))
    assert len(thinned(shaken).readings["gyro"]) > 3 * len(thinned(dense()).readings["gyro"])
