"""Each kind of bad reading, on every sensor, and the good readings that look like them."""

import sys

import numpy as np
import pytest
from rig import scenario, seconds
from scipy.spatial.transform import Rotation

from spaceid_ros.devices import DEVICES
from spaceid_ros.devices.attitude import AttitudeSample
from spaceid_ros.devices.camera import CameraSample
from spaceid_ros.devices.imu import ImuSample
from spaceid_ros.devices.joints import JointSample
from spaceid_ros.devices.odometry import PoseSample, TwistSample
from spaceid_ros.devices.thrusters import ThrustSample, WrenchSample
from spaceid_ros.errors import InputError
from spaceid_ros.estimation.running.estimator import Estimator
from spaceid_ros.model.urdf import parse_urdf
from spaceid_ros.settings import parse_settings
from spaceid_ros.signals.faults import FaultLog
from spaceid_ros.signals.feed import Feed
from spaceid_ros.signals.frames import Frames
from spaceid_ros.signals.repeats import Lively, Repeats
from spaceid_ros.signals.samples import SECOND, StaticFrame
from spaceid_ros.signals.screening import Screen
from spaceid_ros.sim import robots

ROBOT = parse_urdf(robots.servicer())
TOPICS = {f"{sensor}.topic": sensor for sensor in ("imu", "joints", "odometry", "attitude", "camera", "thrusters")}
STEP, COUNT = SECOND // 50, 600
PAIRS = {  # the names of the channels in each class of samples
    kind: [channel.name for channel in carried.channels]
    for device in DEVICES
    for kind, carried in getattr(device, "samples", {}).items()
    if device.section in TOPICS.values()
}
KINDS = [*PAIRS, JointSample]
VECTORS = [(ImuSample, 0), (ImuSample, 1), (PoseSample, 0), (TwistSample, 0), (TwistSample, 1), (CameraSample, 0)]
IDENTITY = [0.0, 0.0, 0.0, 1.0]


def settings(**more):
    return parse_settings({**TOPICS, "imu.acceleration_noise": 1e-3, **more})


def fields(kind, noise=1e-4):
    """Smooth motion with noise, as one array for each field of the sample."""
    rng = np.random.default_rng(0)
    phase = np.outer(np.arange(COUNT) * STEP / SECOND, [0.9, 1.3, 0.7]) + np.array([0.3, 1.0, 2.0])
    wave = 0.2 * np.sin(phase) + rng.normal(0, noise, phase.shape)
    slope = 0.2 * np.cos(phase) * [0.9, 1.3, 0.7] + rng.normal(0, noise, phase.shape)
    turn = Rotation.from_rotvec(slope).as_quat()
    return {PoseSample: [wave, turn], CameraSample: [wave, turn], AttitudeSample: [turn]}.get(kind, [wave, slope])


def samples(kind, arrays, **more):
    where = ["joint1", "joint2", "joint3"] if kind is JointSample else "base"
    return [kind(k * STEP, where, *(each[k].tolist() for each in arrays), **more) for k in range(len(arrays[0]))]


def screened(given, for_control=False):
    log = FaultLog()
    screen = Screen(ROBOT, settings(), Frames(ROBOT), log)
    return list(map(screen.passed_for_control if for_control else screen.passed, given)), log


def fed(given, **more):
    """The feed's readings, by channel."""
    feed = Feed(ROBOT, settings(**more), FaultLog())
    for sample in given:
        feed.add(sample)
    return feed.streams.sensors[type(given[0])].between(0, COUNT * STEP)


def dropped(passed):
    return np.array([each is None for each in passed])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("noise", [0.0, 1e-4, 1e-2])
@pytest.mark.parametrize("step", [0.0, 1e-3, 1e-2])
def test_live_readings_pass_untouched(kind, noise, step):
    arrays = [np.round(each / step) * step if step else each for each in fields(kind, noise)]
    given = samples(kind, arrays)
    passed, log = screened(given)
    by_chance = 2 * (kind is JointSample and noise > step > 0)  # both numbers of a moving joint may come again
    assert sum(a != b for a, b in zip(passed, given, strict=True)) <= by_chance and not log.warnings


@pytest.mark.parametrize("kind", KINDS)
def test_an_ideal_robot_may_stop_dead(kind):
    arrays = fields(kind, noise=0.0)
    for each in arrays:
        each[300:] = each[300]
    if kind is JointSample:
        arrays[1][300:] = 0.0
    given = samples(kind, arrays)
    assert screened(given)[0] == given


def test_an_ideal_gyro_may_come_back_to_rest_after_rough_motion():
    rate = np.random.default_rng(0).normal(0, 0.01, (COUNT, 3))
    rate[:50] = rate[300:] = 0.0
    given = samples(ImuSample, [rate, 0 * rate])
    assert screened(given)[0] == given


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("noise", [0.0, 1e-4])
@pytest.mark.parametrize("times", [2, 5])
def test_readings_that_are_sent_again_are_dropped_and_counted(kind, noise, times):
    copy = np.arange(COUNT) % times > 0
    passed, log = screened(samples(kind, [each[np.arange(COUNT) // times * times] for each in fields(kind, noise)]))
    assert (dropped(passed) == copy)[200:].all()
    assert not dropped(passed)[~copy].any()
    assert log.counts["resent"] >= dropped(passed).sum()


def test_an_axis_that_clips_after_a_stall_of_the_driver_costs_the_other_axes_one_reading_at_most():
    rate = fields(ImuSample)[0]
    rate = np.vstack([rate[:100], np.tile(rate[99], (10, 1)), rate[100:-10]])
    rate[300:, 0] = 0.25
    passed, _ = screened(samples(ImuSample, [rate, 0 * rate]))
    assert sum(each.variance is not None and each.variance[1] == np.inf for each in passed[300:]) <= 1


@pytest.mark.parametrize("place", [0, 1])
def test_a_spike_among_copies_does_not_make_the_next_copy_look_new(place):
    positions, velocities = (each[np.arange(COUNT) // 3 * 3] for each in fields(JointSample))
    positions[300 + place :: 30] += 0.5
    passed, _ = screened(samples(JointSample, [positions, velocities]))
    assert (dropped(passed) == (np.arange(COUNT) % 3 > 0))[200:].all()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("publishers", [1, 2])
def test_a_stuck_sensor_is_dropped_and_named(kind, publishers):
    arrays = fields(kind)
    for each in arrays:
        each[300:450] = each[299]
    passed, log = screened([each for each in samples(kind, arrays) for _ in range(publishers)])
    gone = dropped(passed).reshape(COUNT, publishers)
    assert gone[302:450].all() and not gone[:299].any() and not gone[450:].any()
    assert "was stuck" in log.warnings[0]
    assert not dropped(screened(samples(kind, arrays), for_control=True)[0]).any()  # its supervisor must see them


def test_one_stuck_joint_is_left_out_alone():
    arrays = fields(JointSample)
    for each in arrays:
        each[300:450, 1] = each[299, 1]
    passed, log = screened(samples(JointSample, arrays))
    assert passed[400] == (400 * STEP, ["joint1", "joint3"], *(each[400, ::2].tolist() for each in arrays))
    assert log.warnings == ["The reading of joint 'joint2' was stuck, and is left out for that time."]


@pytest.mark.parametrize(("kind", "field"), VECTORS)
def test_a_clipped_axis_gets_no_weight_and_is_named(kind, field):
    arrays = fields(kind)
    clipped = abs(arrays[field][:, 1]) > 0.18
    arrays[field][:, 1] = arrays[field][:, 1].clip(-0.18, 0.18)
    given = samples(kind, arrays)
    sigma = fed(given)[PAIRS[kind][field]].sigma
    assert not np.isinf(sigma[~clipped]).any() and not np.isinf(sigma[:, ::2]).any()
    assert np.isinf(sigma[clipped, 1]).all()
    assert "end of its range on its y axis" in screened(given)[1].warnings[0]
    needed = (kind, field) not in [(ImuSample, 1), (PoseSample, 0)]
    known = slice(400, None)  # once both ends have shown, a control law is spared the very first clipped sample
    assert (dropped(screened(given, for_control=True)[0]) == clipped * needed)[known].all()


@pytest.mark.parametrize(("kind", "field"), VECTORS)
def test_one_stuck_axis_gets_no_weight(kind, field):
    arrays = fields(kind)
    arrays[field][300:450, 2] = arrays[field][299, 2]
    unused = np.isinf(fed(samples(kind, arrays))[PAIRS[kind][field]].sigma)
    assert unused[308:450, 2].all() and unused.sum() <= 151


def test_a_clipped_joint_velocity_gives_way_to_the_position():
    position, velocity = fields(JointSample)
    passed, log = screened(samples(JointSample, [position, velocity.clip(-0.2, 0.2)]))
    unknown = np.isnan([each.velocity for each in passed])
    assert unknown[abs(velocity) > 0.2].mean() > 0.8 and not unknown[abs(velocity) < 0.2].any()
    assert log.counts["clipped"] == unknown.sum()


def test_a_velocity_that_an_ideal_servo_holds_between_noisy_commands_is_kept():
    velocity = np.repeat(fields(JointSample, noise=1e-3)[1][::10], 10, axis=0)
    velocity += np.repeat(np.random.default_rng(0).normal(0, 0.2, velocity[::10].shape), 10, axis=0)
    passed, log = screened(samples(JointSample, [np.cumsum(velocity, axis=0) * STEP / SECOND, velocity]))
    assert not np.isnan([each.velocity for each in passed]).any() and not +log.counts


@pytest.mark.parametrize("kind", [PoseSample, CameraSample, AttitudeSample])
@pytest.mark.parametrize("blank", [IDENTITY, IDENTITY[::-1]], ids=["xyzw", "wxyz"])
def test_the_identity_for_lost_tracking_is_dropped_and_counted(kind, blank):
    arrays = fields(kind)
    lost = np.isin(np.arange(COUNT), [0, 1, 100, *range(300, 350)])
    arrays[0][lost] = 0.0
    arrays[-1][lost] = blank
    passed, log = screened(samples(kind, arrays))
    assert (dropped(passed) == lost).all()
    assert (dropped(screened(samples(kind, arrays), for_control=True)[0]) == lost).all()
    assert log.counts["lost"] >= 51 and "lost tracking" in log.warnings[0]


def test_half_a_pose_can_be_lost():
    position, turn = fields(PoseSample)
    position[300:350] = 0.0
    found = fed(samples(PoseSample, [position, turn]))
    assert (len(found["position"].stamps), len(found["orientation"].stamps)) == (COUNT - 50, COUNT)


@pytest.mark.parametrize(("kind", "field"), VECTORS)
@pytest.mark.parametrize("mark", [1e3, 1e6, sys.float_info.max, np.inf])
def test_a_huge_variance_marks_an_axis_as_unused_even_where_noise_is_declared(kind, field, mark):
    arrays, variance = fields(kind), [1e-6] * 6
    arrays[field][:, 2] = np.nan
    variance[3 * field + 2] = mark
    keys = ["imu.noise", "camera.position_noise", "odometry.position_noise"]
    keys += ["odometry.linear_velocity_noise", "odometry.angular_velocity_noise"]
    found = fed(samples(kind, arrays, variance=variance), **dict.fromkeys(keys, 1e-3))[PAIRS[kind][field]]
    np.testing.assert_array_equal(found.sigma, [[1e-3, 1e-3, np.inf]] * COUNT)
    assert np.isfinite(found.values).all()


@pytest.mark.parametrize(("kind", "field"), VECTORS)
def test_a_leading_minus_one_marks_the_whole_channel(kind, field):
    variance = [0.0] * 6
    variance[3 * field] = -1.0
    found = fed(samples(kind, fields(kind), variance=variance))
    assert [len(found[name].stamps) for name in PAIRS[kind]] == [COUNT * field, COUNT * (1 - field)]
    assert not len(found[PAIRS[kind][field]].dropped)


@pytest.mark.parametrize("kind", PAIRS)
@pytest.mark.parametrize("declared", [None, 1e-6])
def test_the_step_of_a_quantised_sensor_counts_as_noise(kind, declared):
    step = 0.01
    arrays = [(np.round(each / step) * step).astype(np.float32).astype(float) for each in fields(kind)]
    for name, measured in fed(samples(kind, arrays), **{"imu.noise": declared, "attitude.noise": declared}).items():
        least = step / np.sqrt(12) * (2 if measured.values.ndim == 3 else 1)
        assert least * 0.99 < measured.sigma.min() <= measured.sigma.max() < 5 * least, name
    assert np.isnan(next(iter(fed(samples(kind, fields(kind))).values())).sigma).all()


def test_an_arm_of_hobby_servos_is_identified():
    def ticks(sample):
        position = np.round(np.array(sample.position) / 0.00153) * 0.00153
        return sample._replace(position=position, velocity=np.round(np.array(sample.velocity) / 0.024) * 0.024)

    recording = scenario("target", 1, 14.0).changed(JointSample, ticks)
    result = recording.identify(joints__position_noise=None, joints__velocity_noise=None)
    sigmas, relative = recording.errors(result.estimate)
    assert result.estimate.status == "ok" and sigmas.max() < 4 and relative[0] < 0.05


@pytest.mark.parametrize("kind", PAIRS)
def test_a_first_message_in_another_frame_is_named_and_recovered_from(kind):
    given = samples(kind, fields(kind))
    given[0] = given[0]._replace(frame="stray")
    given[50:55] = [each._replace(frame="stray") for each in given[50:55]]
    for measured in fed(given).values():
        assert measured.stamps.tolist() == [k * STEP for k in range(3, COUNT) if not 50 <= k < 55]
    assert "'base' and 'stray'" in screened(given)[1].warnings[0]


def test_a_frame_that_has_been_given_up_gives_way():
    given = samples(ImuSample, fields(ImuSample))
    passed, _ = screened([*given[:400], *(each._replace(frame="hand") for each in given[400:])])
    assert np.flatnonzero(dropped(passed)).tolist() == list(range(400, 500))


def test_an_unknown_thruster_is_dropped_and_named_and_estimation_goes_on():
    given = [ThrustSample(0, ["thruster1", "thrustr2"], [1.0, 2.0]), WrenchSample(0, "nowhere", [1, 0, 0], [0, 0, 0])]
    passed, log = screened(given)
    assert passed == [(0, ["thruster1"], [1.0]), None]
    assert "'thrustr2'. Did you mean 'thruster2'?" in log.warnings[0] and "'nowhere'" in log.warnings[1]

    def with_stranger(sample):
        return [sample, *[ThrustSample(sample.stamp, ["valve"], [1.0])] * (seconds(sample) == 3)]

    recording = scenario("target", 1, 14.0).changed(ImuSample, with_stranger)
    result = recording.identify(thrusters__topic="thrust")
    assert result.estimate.status == "ok" and result.estimator.log.counts["unknown_thruster"] == 1


@pytest.mark.parametrize(
    ("sample", "words"),
    [
        (ImuSample(0, "base", [0, 0], [0, 0, 0]), "'angular_velocity' of a ImuSample must be 3 numbers"),
        (ImuSample(0, "base", [0, 0, 0], None), "'acceleration'"),
        (ImuSample(0, "base", np.zeros((3, 1)), [0, 0, 0]), "'angular_velocity'"),
        (PoseSample(0, "base", [1, 2, 3], [0, 0, 1]), "'xyzw' of a PoseSample must be 4"),
        (TwistSample(0, "base", [1, 2, 3], [0, 0, 1], [0.0] * 36), "'variance' of a TwistSample must be 6"),
        (AttitudeSample(0, "base", IDENTITY, [0.0] * 6), "must be 3"),
        (CameraSample(0, "camera", [1, 2, 3, 4], IDENTITY), "'position'"),
        (WrenchSample(0, "base", [1, 2, 3], [1]), "'torque'"),
        (JointSample(0, "joint1", [0.0], []), "'names' of a JointSample must be a list"),
        (ThrustSample(0, ["thruster1"], 1.0), "'thrust'"),
        ((0, "base"), "no sample"),
    ],
)
def test_a_vector_of_the_wrong_length_is_refused_at_once(sample, words):
    estimator = Estimator(ROBOT, settings(identify=["target"], **{"camera.topic": ""}))
    with pytest.raises(InputError, match=words):
        estimator.add(sample)


def located(frame, *static):
    notes = []
    frames = Frames(ROBOT, notes.append)
    for child, parent, x in static:
        frames.add(StaticFrame(0, child, parent, (x, 0, 0), IDENTITY))
    link, transform = frames.locate(frame, "frame")
    return link, transform[0, 3], len(notes)


def test_a_frame_is_placed_by_tf_static_before_its_name_is_read():
    assert located("mocap/base") == located("robot::base") == ("base", 0, 0)
    assert located("servicer/base/imu") == ("base", 0, 1)
    assert located("mocap/base", ("mocap/base", "base", 0.3)) == ("base", 0.3, 0)
    assert located("mocap/base", ("base", "mocap/base", 0.3)) == ("base", -0.3, 0)
    assert located("robot/base/imu", ("robot/base/imu", "robot/base", 0.3)) == ("base", 0.3, 0)


def test_the_newest_parent_of_a_static_frame_stands():
    assert located("gyro", ("gyro", "base", 0.1), ("gyro", "hand", 0.2)) == ("hand", 0.2, 0)
    assert located("gyro", ("gyro", "base", 0.1), ("base", "gyro", 0.2), ("gyro", "base", 0.3)) == ("base", 0.3, 0)
    with pytest.raises(InputError, match="'gyro'"):
        located("gyro", ("gyro", "base", 0.1), ("gyro", "elsewhere", 0.2))


@pytest.mark.parametrize("count", [5, 40, 1200])
def test_readings_that_take_the_short_cut_leave_the_same_past(count):
    rows = np.random.default_rng(0).normal(0, 1e-3, (count, 4)).tolist()
    plain, deferred = ([Repeats([1.0, 1.0]) for _ in range(2)] for _ in range(2))
    lively = Lively()
    taken = 0
    for stamp, row in enumerate([*rows, rows[-1]], 1):
        is_taken = lively.takes(stamp, tuple(row))
        taken += is_taken
        for index in range(2):
            for repeats in (plain,) if is_taken else (plain, deferred):
                repeats[index].add(stamp, tuple(row[index::2]))
        if not is_taken:
            lively.watch(deferred)

    def past(repeats):
        traces = [(t.low, t.high, t.finest, t.roughness(), t.chance_of_run()) for t in repeats.traces]
        return repeats.copies, repeats.age, repeats.lacks_its_noise(), traces

    assert taken == count - 1
    assert list(map(past, deferred)) == list(map(past, plain))
