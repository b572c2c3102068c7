"""Late, broken and mislabelled data, both online and in one fit."""

from dataclasses import replace
from math import nan

import numpy as np
import pytest
from rig import record, scaled, scenario, seconds
from scipy.spatial.transform import Rotation

from spaceid_ros.devices.imu import ImuSample
from spaceid_ros.devices.joints import JointSample
from spaceid_ros.devices.odometry import PoseSample, TwistSample
from spaceid_ros.errors import InputError
from spaceid_ros.signals.samples import SECOND, StaticFrame
from spaceid_ros.sim.sensors import SensorSuite

both_ways = pytest.mark.parametrize("online", [False, True], ids=["whole", "online"])


@pytest.fixture
def clean():
    return scenario("target", 1, 14.0)


def counts_after(recording, online, within=0.02, **settings):
    result = recording.identify(online, **settings)
    recording.check(result.estimate, within=within)
    return +result.estimator.log.counts


@both_ways
def test_clean_data_have_no_faults(clean, online):
    assert not counts_after(clean, online)


@both_ways
def test_late_and_repeated_samples_are_put_in_order(clean, online):
    rng = np.random.default_rng(0)
    doubled = clean.changed(object, lambda s: [s] * (1 + (rng.random() < 0.02)))
    late = replace(doubled, samples=sorted(doubled.samples, key=lambda s: s.stamp + rng.uniform(0, 0.1) * SECOND))
    counts = counts_after(late, online)
    assert counts["repeated"] == len(doubled.samples) - len(clean.samples)
    assert counts["reordered"] > 100
    assert not counts["late"]


def test_a_sensor_that_always_arrives_late_is_waited_for(clean):
    late = replace(
        clean, samples=sorted(clean.samples, key=lambda s: s.stamp + isinstance(s, PoseSample) * SECOND // 2)
    )
    assert counts_after(late, online=True)["late"] < 5


@both_ways
def test_time_steps_back_and_one_old_sample_follows(clean, online):
    first, second = clean.samples[:-4], record(clean.experiment, seed=7).samples
    looped = replace(
        clean, samples=[*first, *second[:10], first[-1], *second[10:300], clean.samples[-4], *second[300:]]
    )
    result = looped.identify(online)
    looped.check(result.estimate)
    assert +result.estimator.log.counts == {"time_jumps": 1, "repeated": 1, "off_clock": 1}
    once = clean.identify(online).estimate
    assert result.estimate.bodies["target"].sigma[0] < 0.8 * once.bodies["target"].sigma[0]


@both_ways
def test_stamps_from_a_slow_clock(clean, online):
    tick = SECOND // 10
    assert (
        counts_after(clean.changed(object, lambda s: s._replace(stamp=s.stamp // tick * tick)), online, 0.04)[
            "repeated"
        ]
        > 1000
    )


@both_ways
def test_joints_shuffled_split_and_with_strangers(clean, online):
    rng = np.random.default_rng(1)

    def split(s):
        parts = rng.permutation(3), 3 + rng.permutation(3)
        return [
            JointSample(
                s.stamp,
                [*(s.names[i] for i in part), "finger"],
                [*(s.position[i] for i in part), 0.5],
                [s.velocity[i] for i in part],
            )
            for part in parts
        ]

    assert not counts_after(clean.changed(JointSample, split), online)


@both_ways
@pytest.mark.parametrize(
    "velocity",
    [lambda v: [], lambda v: v[:2], lambda v: [nan] * 6, lambda v: [0.0] * 6],
    ids=["empty", "short", "nan", "zero"],
)
def test_joint_velocities_that_are_missing_or_wrong(clean, velocity, online):
    counts_after(clean.changed(JointSample, lambda s: s._replace(velocity=velocity(s.velocity))), online)


@both_ways
def test_wrapped_joints_and_flipped_quaternions(clean, online):
    wrapped = clean.changed(JointSample, lambda s: s._replace(position=np.mod(s.position, 2 * np.pi).tolist()))
    flipped = wrapped.changed(PoseSample, lambda s: s._replace(xyzw=scaled(s.xyzw, (-1) ** (s.stamp // 10**8))))
    assert not counts_after(flipped, online)


@both_ways
def test_a_mimic_joint_follows_its_leader(clean, online):
    def motion(times):
        positions = clean.experiment.motion(times)
        positions[:, 2] = 1.0 - 0.5 * positions[:, 1]
        return positions

    recording = record(replace(clean.experiment, motion=motion))
    silent = recording.changed(JointSample, lambda s: s._replace(names=[n.replace("joint3", "other") for n in s.names]))
    tag = '<joint name="joint3" type="revolute">'
    counts_after(
        silent,
        online,
        0.04,
        urdf=clean.experiment.urdf.replace(tag, tag + '<mimic joint="joint2" multiplier="-0.5" offset="1"/>'),
    )


@both_ways
def test_a_light_joint_may_fall_silent_and_a_heavy_one_is_named(clean, online):
    finger = '<link name="finger"/><joint name="grip" type="prismatic"><parent link="hand"/><child link="finger"/>'
    urdf = clean.experiment.urdf.replace("</robot>", finger + "<limit/></joint></robot>")
    gripping = clean.changed(
        JointSample, lambda s: [s, *[JointSample(s.stamp, ["grip"], [0.02], [])] * (seconds(s) < 3)]
    )
    result = gripping.identify(online, urdf)
    clean.check(result.estimate)
    assert result.estimate.stamp == clean.samples[-1].stamp
    cut_short = clean.changed(JointSample, lambda s: s._replace(names=s.names[: 6 - (seconds(s) > 8)]))
    assert "joint6 fell silent" in cut_short.identify(online).estimator.log.warnings[0]


def test_a_heavy_joint_that_is_never_published_is_named(clean):
    with pytest.raises(InputError, match=r"joint6.*joints\.held"):
        clean.changed(JointSample, lambda s: s._replace(names=s.names[:5])).identify()


@both_ways
def test_spikes_and_bursts_are_gated_and_counted(clean, online):
    def spiked(field, times, size):
        return lambda s: (
            s._replace(**{field: (np.array(getattr(s, field)) + size).tolist()}) if round(seconds(s), 2) in times else s
        )

    damaged = (
        clean.changed(TwistSample, spiked("angular", np.round(np.arange(9.2, 10.05, 0.1), 2), 3.0))
        .changed(PoseSample, spiked("position", (0.0, 4.3, 7.7), 50.0))
        .changed(ImuSample, spiked("angular_velocity", (2.02, 5.5, 11.0), 0.4))
        .changed(JointSample, spiked("position", (6.24,), 0.5))
    )
    counts = counts_after(damaged, online)
    assert set(counts) == {"outliers"}
    assert 21 <= counts["outliers"] <= 50


def test_three_spikes_of_the_joints_close_together():
    def spiked(sample):
        size = {400: 0.4, 406: -0.5, 408: 0.6}.get(round(50 * seconds(sample)), 0.0)
        return sample._replace(position=np.add(sample.position, size).tolist())

    recording = scenario(duration=15.0)
    clean, damaged = (
        each.identify().estimator.stage.solution.batch.span
        for each in (recording, recording.changed(JointSample, spiked))
    )
    assert abs(damaged.velocities - clean.velocities).max() < 1e-3


def at_a_third_of_the_rate(change):
    return scenario(duration=15.0).changed(JointSample, lambda s: None if round(50 * seconds(s)) % 3 else change(s))


def test_a_spike_among_sparse_joint_readings_is_told_by_their_velocities():
    def spiked(sample):
        return sample._replace(position=np.add(sample.position, 0.3 * (round(50 * seconds(sample)) == 399)).tolist())

    result = (recording := at_a_third_of_the_rate(spiked)).identify()
    recording.check(result.estimate, within=0.05)
    assert result.estimator.log.counts["outliers"] >= 6


def test_sparse_joint_readings_whose_velocity_is_always_zero():
    result = (recording := at_a_third_of_the_rate(lambda s: s._replace(velocity=[0.0] * 6))).identify()
    recording.check(result.estimate, within=0.05)
    assert (
        "The velocity of joint 'joint1' is not the slope of its position, and is ignored."
        in result.estimator.log.warnings
    )


@both_ways
def test_values_that_are_not_finite_are_counted(clean, online):
    damaged = clean.changed(
        ImuSample, lambda s: s._replace(angular_velocity=[nan, np.inf, 0]) if s.stamp % SECOND == SECOND // 5 else s
    )
    assert counts_after(damaged, online) == {"invalid": 14}


@both_ways
@pytest.mark.parametrize(
    "kind", [ImuSample, JointSample, PoseSample | TwistSample, object], ids=["imu", "joints", "odometry", "all"]
)
def test_gaps_are_bridged(clean, kind, online):
    counts = counts_after(clean.changed(kind, lambda s: None if 6.1 < seconds(s) < 8.2 else s), online, 0.04)
    assert set(counts) == {"gaps"}


@both_ways
def test_odometry_that_begins_late_and_turned(clean, online):
    turn = Rotation.from_rotvec([2.0, -1.0, 0.5])

    def elsewhere(s):
        return s._replace(position=turn.apply(s.position) + 100, xyzw=(turn * Rotation.from_quat(s.xyzw)).as_quat())

    late = clean.changed(PoseSample, elsewhere).changed(
        PoseSample | TwistSample, lambda s: s if seconds(s) > 5.2 else None
    )
    assert not counts_after(late, online, 0.03)


@both_ways
def test_odometry_that_jumps(online):
    recording = scenario("target", 1, 30.0)
    jumped = recording.changed(
        PoseSample, lambda s: s._replace(position=np.add(s.position, 2.0 * (seconds(s) > 15)).tolist())
    )
    assert counts_after(jumped, online)["impulses"] == 1


@both_ways
@pytest.mark.parametrize("source", ["urdf", "tf_static"])
def test_a_gyro_mounted_upside_down(clean, source, online):
    mount = Rotation.from_euler("xyz", [np.pi, 0, 0.6])
    turned = clean.changed(
        ImuSample, lambda s: s._replace(frame="imu", angular_velocity=mount.inv().apply(s.angular_velocity))
    )
    link = '<link name="imu"/><joint name="m" type="fixed"><parent link="base"/><child link="imu"/>'
    link += f'<origin rpy="{np.pi} 0 0.6"/></joint>'
    if source == "urdf":
        counts_after(turned, online, urdf=clean.experiment.urdf.replace("</robot>", link + "</robot>"))
    else:
        frames = [
            StaticFrame(0, "imu", "plate", (0, 0, 0), mount.as_quat()),
            StaticFrame(0, "base", "plate", (1, 0, 0), (0, 0, 0, 1)),
        ]
        counts_after(replace(turned, samples=frames + turned.samples), online)


def test_an_unknown_frame_lists_the_links(clean):
    with pytest.raises(InputError, match=r"imu frame.*'gyro'.*base, camera, hand"):
        clean.changed(ImuSample, lambda s: s._replace(frame="gyro")).identify()


def test_a_sensor_on_another_clock_is_named(clean):
    with pytest.raises(InputError, match="different clocks"):
        clean.changed(JointSample, lambda s: s._replace(stamp=s.stamp + 500 * SECOND)).identify()


@both_ways
@pytest.mark.parametrize("delay", [0.03, 0.1])
def test_a_late_gyro_costs_less_than_twice_the_accuracy(clean, delay, online):
    late = clean.changed(ImuSample, lambda s: s._replace(stamp=s.stamp + round(delay * SECOND)))
    late = replace(late, samples=sorted(late.samples, key=lambda s: s.stamp))
    aligned, found = clean.identify(online, imu__delay=0.0).estimate, late.identify(online).estimate
    late.check(found, within=0.02)
    assert found.extras["imu_delay"][0] == pytest.approx(delay, abs=1e-3)
    assert (found.bodies["target"].sigma < 2 * aligned.bodies["target"].sigma).all()
    assert np.linalg.norm(late.errors(found)[1]) < 2 * np.linalg.norm(clean.errors(aligned)[1])


def test_delays_can_be_set(clean):
    late = clean.changed(JointSample, lambda s: s._replace(stamp=s.stamp + 40_000_000))
    late = late.changed(PoseSample | TwistSample, lambda s: s._replace(stamp=s.stamp + 80_000_000))
    counts_after(late, False, joints__delay=0.04, imu__delay=0.0, odometry__delay=0.08)


@both_ways
def test_twist_in_world_axes_is_a_setting_and_is_named_when_it_is_not_set(clean, online):
    recording = record(replace(clean.experiment, sensors=SensorSuite(twist_frame="world")))
    counts_after(recording, online)
    estimate = recording.identify(online, odometry__twist_frame="body").estimate
    assert estimate.status == "misfit"
    assert "odometry.twist_frame: world" in estimate.causes[0]


@both_ways
@pytest.mark.parametrize("factor", [None, 0.02], ids=["left out", "too low"])
def test_noise_is_estimated(clean, factor, online):
    tree = clean.experiment.sensors.settings()
    settings = {f"{s}__{k}": factor and factor * v for s in tree for k, v in tree[s].items() if k.endswith("noise")}
    told, found = (clean.identify(online, **each).estimate for each in ({}, settings))
    clean.check(found, within=0.02)
    assert found.bodies["target"].sigma == pytest.approx(told.bodies["target"].sigma, rel=0.25)


def test_a_messages_covariance_is_used_where_no_noise_is_set(clean):
    stated = clean.changed(ImuSample, lambda s: s._replace(variance=[2e-3**2] * 3 + [0.0] * 3))
    by_message, by_setting = stated.identify(imu__noise=None).estimate, clean.identify(imu__noise=2e-3).estimate
    assert by_message.bodies["target"].sigma == pytest.approx(by_setting.bodies["target"].sigma, rel=1e-3)
