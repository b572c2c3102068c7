"""What a driver sends in place of a reading is left out or named, and true zeros are not."""

from types import SimpleNamespace as Fields

import numpy as np
import pytest

from spaceid_ros.devices.joints import JointSample
from spaceid_ros.devices.odometry import TwistSample
from spaceid_ros.model.urdf import parse_urdf
from spaceid_ros.settings import Settings
from spaceid_ros.signals.faults import FaultLog
from spaceid_ros.signals.frames import Frames
from spaceid_ros.signals.messages import MessageReader
from spaceid_ros.signals.samples import SECOND
from spaceid_ros.signals.screening import Screen
from spaceid_ros.sim import robots

ROBOT = parse_urdf(robots.servicer())
STEP = SECOND // 50


def screened(samples):
    log = FaultLog()
    screen = Screen(ROBOT, Settings(), Frames(ROBOT), log)
    return [screen.passed(sample) for sample in samples], " ".join(log.warnings)


def test_zeros_from_a_second_publisher_are_left_out_and_named():
    real = [JointSample(k * STEP, ["joint1", "joint2"], [1 + k / 500, 0.0], [0.1, 0.0]) for k in range(50)]
    zeros = [JointSample(k * STEP + 99, ["joint2", "joint1"], [0.0, 0.0], []) for k in range(0, 50, 5)]
    passed, warnings = screened(sorted(real + zeros))
    assert list(filter(None, passed)) == real and "second publisher" in warnings


@pytest.mark.parametrize("period", [STEP, SECOND])
def test_joints_that_go_to_zero_are_believed(period):
    path = [max(0.0, 1 - k * period / SECOND) for k in range(80)]
    passed, warnings = screened([JointSample(k * period, ["joint1"], [each], []) for k, each in enumerate(path)])
    assert all(passed) and not warnings


def test_half_of_a_twist_is_left_out_for_as_long_as_it_has_never_been_filled():
    noise = np.random.default_rng(0).normal(size=(70, 2, 3))
    noise[:60, 1] = 0
    passed, warnings = screened([TwistSample(k * STEP, "", *each.tolist()) for k, each in enumerate(noise)])
    assert all(each.variance == [0, 0, 0, np.inf, np.inf, np.inf] for each in passed[2:60])
    assert all(each.variance is None for each in passed[60:])
    assert "angular velocity is exactly zero" in warnings


@pytest.mark.parametrize(
    ("rate", "nanosec", "words"),
    [
        (50, lambda true: true // 1000, "microseconds"),
        (50, lambda true: true + SECOND, "over 10⁹"),
        (50, lambda true: true, ""),
        (1, lambda true: true + 500, ""),
        (2000, lambda true: true, ""),
    ],
)
def test_a_wrong_nanosec_is_named_once(rate, nanosec, words):
    warnings = []
    reader = MessageReader("attitude", "/sky", "geometry_msgs/msg/QuaternionStamped", Settings(), warnings.append)
    for index in range(6 * rate):
        sec, true = divmod(100 * SECOND + index * SECOND // rate, SECOND)
        header = Fields(stamp=Fields(sec=sec, nanosec=nanosec(true)))
        reader.read(Fields(header=header, quaternion=Fields(x=0, y=0, z=0, w=1)), 0)
    assert [words in each for each in warnings] == [True] * bool(words)
