"""The settings of a device's conventions mend its samples, for the estimator and the controller alike."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from spaceid_ros.devices.attitude import AttitudeSample
from spaceid_ros.devices.imu import ImuSample
from spaceid_ros.devices.joints import JointSample
from spaceid_ros.devices.magnetometer import MagneticFieldSample
from spaceid_ros.devices.odometry import PoseSample, TwistSample
from spaceid_ros.devices.thrusters import ThrustSample
from spaceid_ros.errors import InputError
from spaceid_ros.model.urdf import parse_urdf
from spaceid_ros.settings import Settings, parse_settings
from spaceid_ros.signals.faults import FaultLog
from spaceid_ros.signals.frames import Frames
from spaceid_ros.signals.screening import Screen
from spaceid_ros.sim import robots

ROBOT = parse_urdf(robots.servicer())
TURN = Rotation.from_rotvec([0.3, -0.5, 0.8])
FRD = Rotation.from_rotvec([np.pi, 0, 0])
NED = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
AUTOPILOT = {"odometry.axes": "x -y -z", "odometry.world_axes": "y x -z"}


def screen(settings):
    return Screen(ROBOT, parse_settings(settings), Frames(ROBOT), FaultLog())


@pytest.fixture(params=["passed", "passed_for_control"])
def mended(request):
    return lambda settings, sample: getattr(screen(settings), request.param)(sample)


def test_nothing_is_done_to_a_sample_by_default():
    assert not any(device.menders(ROBOT) for device in Settings().devices)


def test_a_gyro_with_its_variances(mended):
    sample = ImuSample(1, "", (90, 180, 0), (1, 2, 3), [1, 4, 9, 1, 2, 3])
    found = mended({"imu.unit": "deg/s", "imu.axes": "y -x z", "imu.acceleration_axes": "x y -z"}, sample)
    assert found.angular_velocity == pytest.approx((np.pi, -np.pi / 2, 0)) and found.acceleration == (1, 2, -3)
    assert found.variance == pytest.approx([*np.radians([2, 1, 3]) ** 2, 1, 2, 3])


def test_an_autopilot_s_odometry(mended):
    pose = mended(AUTOPILOT, PoseSample(1, "", (1, 2, 3), (NED * TURN * FRD).as_quat()))
    assert pose.position == (2, 1, -3) and (Rotation.from_quat(pose.xyzw) * TURN.inv()).magnitude() < 1e-9
    twist = TwistSample(1, "", (1, 2, 3), (4, 5, 6))
    assert mended(AUTOPILOT, twist)[2:4] == ((1, -2, -3), (4, -5, -6))
    assert mended(AUTOPILOT | {"odometry.twist_frame": "world"}, twist)[2:4] == ((2, 1, -3), (5, 4, -6))


def test_a_quaternion_that_is_out_of_order_inverse_and_in_other_axes(mended):
    sample = AttitudeSample(1, "", np.roll((TURN * FRD).inv().as_quat(), 1))
    found = mended({"attitude.quaternion": "wxyz", "attitude.inverse": True, "attitude.axes": "x -y -z"}, sample)
    assert (Rotation.from_quat(found.xyzw) * TURN.inv()).magnitude() < 1e-9


def test_joints_valves_and_a_magnetometer(mended):
    settings = {"joints.unit": "deg", "joints.swapped": ["joint1", "joint2"], "joints.reversed": ["joint2"]}
    found = mended(settings, JointSample(1, ["joint1", "joint2", "other"], [180, 90, 7], []))
    assert found.names == ["joint2", "joint1", "other"] and found.position == pytest.approx([-np.pi, np.pi / 2, 7])
    settings = {"thrusters.swapped": ["thruster1", "thruster2"], "thrusters.reversed": ["thruster3"]}
    found = mended(settings, ThrustSample(1, ["thruster1", "thruster3"], [1, 2]))
    assert (found.names, found.thrust) == (["thruster2", "thruster3"], [1, -2])
    found = mended({"magnetometer.unit": "uT"}, MagneticFieldSample(1, "", (10, 20, 30)))
    assert found.field == pytest.approx((1e-5, 2e-5, 3e-5))


def test_what_marks_a_reading_as_not_measured_survives():
    gate = screen(AUTOPILOT | {"odometry.unit": "mm"})
    found = gate.passed(PoseSample(1, "", (np.nan, 2000, 3000), TURN.as_quat(), [1e6, 4, 4, 1, 1, 1]))
    assert found.position[0] == 2 and found.variance[:3] == pytest.approx([4e-6, np.inf, 4e-6])
    assert gate.passed(PoseSample(2, "", (0, 0, 0), (0, 0, 0, 1))) is None


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"imu.axes": "x x z"}, "x, y and z once each"),
        ({"camera.axes": "-x y z"}, "mirror image"),
        ({"joints.reversed": ["joint9"]}, "joints.reversed.*joint9"),
        ({"joints.swapped": ["joint1"]}, "pairs"),
        ({"thrusters.swapped": ["thruster1", "thruster1"]}, "each name once"),
    ],
)
def test_a_convention_that_cannot_be_is_refused(settings, words):
    with pytest.raises(InputError, match=words):
        screen(settings)
