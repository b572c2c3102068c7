"""Dense readings are reduced without losing what they say. The truth here is analytic, or SciPy's."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from rig import record
from scipy.spatial.transform import Rotation

from spaceid_ros.devices.imu import ImuSample
from spaceid_ros.devices.joints import JointSample
from spaceid_ros.devices.odometry import PoseSample
from spaceid_ros.devices.thrusters import ThrustSample
from spaceid_ros.estimation.noise.sensor_noise import expected_lasting
from spaceid_ros.model.spatial import rms
from spaceid_ros.model.urdf import parse_urdf
from spaceid_ros.settings import parse_settings
from spaceid_ros.signals.faults import FaultLog
from spaceid_ros.signals.feed import Feed
from spaceid_ros.signals.samples import SECOND
from spaceid_ros.sim import robots
from spaceid_ros.sim.scenarios import draw
from spaceid_ros.sim.sensors import SensorSuite

ROBOT = parse_urdf(robots.servicer())
NAMES = list(ROBOT.joint_index)
START = 100 * SECOND
NOISE = 1e-4


def clock(rate, offset=0.0, seconds=3.0):
    return np.round(np.arange(0, seconds, 1 / rate) + offset, 9)


def stamped(kind, where, times, *columns):
    stamps = START + np.rint(times * SECOND).astype(int)
    return [
        kind(*row[:1], where, *row[1:])
        for row in zip(stamps.tolist(), *(each.tolist() for each in columns), strict=True)
    ]


def noisy(values, noise=NOISE, seed=0):
    return values + np.random.default_rng(seed).normal(0, noise, values.shape)


def wave(times, hertz=1.0, size=0.05, columns=3):
    return size * np.sin(2 * np.pi * hertz * times[:, None] + np.arange(columns))


def gyro(times, rates, accelerations=None):
    return stamped(ImuSample, "base", times, rates, 0 * rates if accelerations is None else accelerations)


def arm(times, hertz=0.5, size=0.2):
    """Positions and velocities."""
    return wave(times, hertz, size, 6), wave(times + 0.25 / hertz, hertz, 2 * np.pi * hertz * size, 6)


def joints(times, motion=None):
    positions, velocities = motion or arm(times)
    return stamped(JointSample, NAMES, times, noisy(positions, NOISE / 10, 1), noisy(velocities, NOISE, 2))


def spans(*streams, online=False, **more):
    """The feed's whole span, its times, and the counts of faults. The joints come at 50 Hz unless they are given."""
    samples = [sample for each in streams for sample in each]
    if not any(isinstance(sample, JointSample) for sample in samples):
        samples += joints(clock(50))
    topics = {f"{each}.topic": each for each in ("imu", "joints", "odometry", "thrusters")}
    log = FaultLog()
    feed = Feed(ROBOT, parse_settings({"identify": ["target"], "imu.noise": NOISE, **topics, **more}), log)
    parts = [feed.take() for sample in sorted(samples, key=lambda each: each.stamp) if feed.add(sample) and online]
    span, *later = filter(None, [*parts, feed.take(everything=True)])
    for each in later:
        span = span.followed_by(each)
    return span, (span.stamps - START) / SECOND, log.counts


def in_sigmas(span, times, truth, channel="gyro"):
    readings = span.readings[channel]
    return (readings.value - truth(times[readings.node])) / readings.sigma * np.sqrt(readings.count)[:, None]


@pytest.mark.parametrize("online", [False, True])
@pytest.mark.parametrize("rate", [200, 1000])
def test_every_reading_counts_and_curvature_leaves_no_bias(rate, online):
    """A plain mean would be off by up to 6 sigmas here at 1 kHz, and a parabola in each cell would count for 0.44."""
    times = clock(rate)
    span, nodes, counts = spans(gyro(times, noisy(wave(times, 2.0))), joints(times), online=online)
    errors = in_sigmas(span, nodes, lambda t: wave(t, 2.0))
    assert span.lengths.max() <= 30 and not counts
    assert 0.85 < rms(errors) < 1.15 and abs(errors).max() < 4.5
    assert 0.75 * len(times) < span.readings["gyro"].count.sum() <= len(times)
    assert rms(span.velocities - arm(nodes)[1]) < 1.3 * NOISE * np.sqrt(50 / rate)


def test_readings_at_50_hz_stay_as_they_are():
    times = clock(50)
    rates = noisy(wave(times))
    readings = spans(gyro(times, rates))[0].readings["gyro"]
    assert_array_equal(readings.value, rates)
    assert (readings.count == 1).all()


def test_sensors_on_different_clocks_share_the_nodes_of_the_sparse_one():
    quick, slow = clock(437, 0.0003), clock(50, 0.0071)
    poses = stamped(PoseSample, "base", slow, wave(slow), Rotation.from_rotvec(wave(slow)).as_quat())
    span, nodes, _ = spans(gyro(quick, noisy(wave(quick))), joints(clock(1000)), poses)
    assert span.lengths.max() <= 30
    assert abs(in_sigmas(span, nodes, wave)).max() < 4.5


def test_outliers_are_counted_and_kept_out_of_the_means():
    times = clock(1000)
    rates = noisy(wave(times))
    positions, velocities = arm(times)
    rates[100:2900:100, 1] += 12 * NOISE
    rates[1550:1553] += 0.3
    velocities[150:2900:100, 2] -= 1.0
    span, nodes, counts = spans(gyro(times, rates), joints(times, (positions, velocities)))
    assert counts["outliers"] == 28 + 3 + 28 and span.lengths.max() <= 30
    assert abs(in_sigmas(span, nodes, wave)).max() < 4.5
    assert abs(span.velocities - arm(nodes)[1])[3:-3].max() < NOISE  # the data show their ends from one side only


def test_a_coarse_sensor_that_flickers_has_no_outliers():
    times = clock(1000)
    assert not spans(gyro(times, np.round(noisy(wave(times, size=2e-3), 1e-3) / 5e-3) * 5e-3))[2]["outliers"]


@pytest.mark.parametrize("instant", [1.2, 1.207, 1.2135])
@pytest.mark.parametrize("power", [0, 1])
def test_a_step_or_a_kink_keeps_finer_readings_around_it(instant, power):
    def truth(times):
        return wave(times) + 0.2 * ((times >= instant) * abs(times - instant) ** power)[:, None]

    times = clock(1000)
    span, nodes, counts = spans(gyro(times, noisy(truth(times))))
    assert abs(in_sigmas(span, nodes, truth)).max() < 5 and not counts
    assert np.sort(span.lengths)[-2] <= 30 and span.lengths.max() < 70


def test_quick_pulses_are_no_noise_and_no_outliers_to_an_accelerometer():
    def truth(times):
        return 0.02 * (np.rint(times * 1e6) % 30_000 < 3000)[:, None] * np.ones(3)

    times = clock(1000, 0.0004)
    switches = np.sort(np.r_[clock(1 / 0.03), clock(1 / 0.03, 0.003)])
    thrust = stamped(ThrustSample, robots.THRUSTERS[:1], switches, 500 * truth(switches)[:, :1])
    felt = gyro(times, noisy(wave(times)), noisy(truth(times), seed=3))
    span, nodes, counts = spans(felt, thrust, **{"imu.acceleration_noise": NOISE})
    assert abs(in_sigmas(span, nodes, truth, "acceleration")).max() < 5 and not counts
    assert span.steps[span.readings["acceleration"].node].max() < 2e-5


@pytest.mark.parametrize(("hertz", "settings"), [(9.0, {}), (30.0, {"modes.frequencies": [30.0]})])
def test_a_quick_motion_keeps_more_readings(hertz, settings):
    times = clock(1000)
    span, nodes, _ = spans(gyro(times, noisy(wave(times, hertz, 0.02))), **settings)
    assert abs(in_sigmas(span, nodes, lambda t: wave(t, hertz, 0.02))).max() < 5
    assert len(span.readings["gyro"]) > 1.5 * 50 * 3


def test_a_quick_spin_keeps_every_reading():
    times = clock(500, seconds=0.5)
    span = spans(gyro(times, noisy(wave(times) + 5.0)), joints(times))[0]
    assert len(span.readings["gyro"]) == len(times)


def test_filtered_noise_and_vibration_are_averaged_like_any_noise():
    times = clock(1000)
    white = noisy(np.zeros((len(times) + 8, 3)), 10 * NOISE)
    filtered = np.column_stack([np.convolve(each, np.hanning(9) / 4, "valid") for each in white.T])
    span, nodes, _ = spans(gyro(times, wave(times) + filtered + wave(times, 130.0, 20 * NOISE)))
    readings = span.readings["gyro"]
    assert span.lengths.mean() <= 30
    assert rms(readings.value - wave(nodes[readings.node])) < 4 * NOISE


def test_joints_keep_a_ripple_that_the_gyro_is_too_slow_to_average():
    def motion(times):
        return tuple(slow + quick for slow, quick in zip(arm(times), arm(times, 100.0, 1e-5), strict=True))

    times = clock(100)
    span, nodes, _ = spans(gyro(times, noisy(wave(times))), joints(clock(1000), motion(clock(1000))))
    at = span.readings["gyro"].node
    assert len(at) == len(times)
    assert rms(span.velocities[at] - motion(nodes[at])[1]) < 3 * NOISE


def test_joints_keep_a_sudden_start_that_a_sparse_gyro_would_see():
    def motion(times):
        since = np.maximum(times - 1.2, 0)[:, None] * np.ones(6)
        return since**2, 2 * since

    times = clock(50)
    span, nodes, _ = spans(gyro(times, noisy(wave(times))), joints(clock(1000), motion(clock(1000))))
    assert abs(span.velocities - motion(nodes)[1]).max() < 1e-3  # a mean over a cell is off by 4e-3


def test_an_orientation_is_reduced_through_half_turns_and_changes_of_sign():
    def truth(times):
        return Rotation.from_rotvec(np.outer(2.5 + 0.4 * times, [0.6, 0, 0.8])) * Rotation.from_rotvec(wave(times))

    times = clock(400)
    xyzw = (truth(times) * Rotation.from_rotvec(noisy(np.zeros((len(times), 3)), 1e-3))).as_quat()
    xyzw[::3] *= -1
    span, nodes, counts = spans(stamped(PoseSample, "base", times, noisy(wave(times)), xyzw))
    readings = span.readings["orientation"]
    errors = (truth(nodes[readings.node]).inv() * Rotation.from_matrix(readings.value)).as_rotvec()
    assert span.lengths.max() <= 30 and not counts and np.isnan(readings.sigma).all()
    assert_allclose(readings.value @ readings.value.swapaxes(1, 2) - np.eye(3), 0, atol=1e-12)
    assert 0.85e-3 < rms(errors * np.sqrt(readings.count)[:, None]) < 1.15e-3


def test_a_clipped_axis_and_a_gap_spoil_no_mean():
    times = clock(1000)
    times = times[(times < 2.0) | (times > 2.3)]
    span, nodes, _ = spans(gyro(times, np.minimum(noisy(wave(times)), [0.04, 1, 1])))
    sigma = span.readings["gyro"].sigma
    assert np.isinf(sigma[:, 0]).any() and np.isfinite(sigma[:, 1:]).all()
    assert abs(in_sigmas(span, nodes, wave)).max() < 5


def test_errors_that_last_weigh_the_same_in_means_as_in_the_readings():
    """Half of the variance is white, and half a Gauss-Markov error of 1 s. The covariance is summed directly."""
    lags = np.arange(-20_000, 20_001) / 1000
    covariance = 0.5 * (lags == 0) + 0.5 * np.exp(-abs(lags))
    of_a_mean = covariance[20_000 + np.arange(20)[:, None] - np.arange(20)].mean()
    assert expected_lasting(1.0, 50.0, 20.0) * of_a_mean / 50 == pytest.approx(covariance.sum() / 1000, rel=0.01)


def test_a_denser_recording_gives_narrower_sigmas_that_still_hold():
    experiment = replace(draw("gyro-only", 0), duration=8.0, tick=0.0025, timestep=0.0025)
    dense = record(replace(experiment, sensors=SensorSuite(400, 400, 0)))
    sparse = replace(dense, samples=[each for each in dense.samples if each.stamp % (SECOND // 50) == 0])
    narrow, wide = (each.identify().estimate for each in (dense, sparse))
    assert narrow.status == "ok" and dense.errors(narrow)[0].max() < 4
    assert (narrow.bodies["target"].sigma < 0.5 * wide.bodies["target"].sigma).all()


@pytest.mark.parametrize("seed", range(4))
def test_dense_readings_in_scraps_and_bunches_give_a_sound_span(seed):
    rng = np.random.default_rng(seed)

    def scraps():
        steps = rng.choice([1e-9, 1e-5, 1e-3, 0.03, 0.15], 2500, p=[0.1, 0.2, 0.69, 0.007, 0.003])
        return np.cumsum(steps) - steps[0]

    def spoilt(values):
        return np.where(rng.random(values.shape) < 0.02, rng.choice([np.nan, 0.0, 7.0], values.shape), values)

    first, second, third = scraps(), scraps(), scraps()
    xyzw = Rotation.from_rotvec(noisy(wave(third))).as_quat()
    span, _, _ = spans(
        gyro(first, spoilt(noisy(wave(first)))),
        joints(second, tuple(map(spoilt, arm(second)))),
        stamped(PoseSample, "base", third, spoilt(noisy(wave(third))), spoilt(xyzw)),
        online=seed % 2,
    )
    assert np.isfinite(span.velocities).all() and np.isfinite(span.joint_noise).all()
    for readings in span.readings.values():
        assert np.isfinite(readings.value).all() and (readings.count > 0).all() and (np.diff(readings.node) > 0).all()
