"""A star tracker's attitude, from each of its messages to the channel that the fit reads."""

import numpy as np
import pytest
from bag_making import IMU, START, STEP, make_bag
from scipy.spatial.transform import Rotation

from spaceid_ros.devices.attitude import AttitudeSample
from spaceid_ros.devices.imu import ImuSample
from spaceid_ros.files.sources.bag import Bag
from spaceid_ros.settings import parse_settings
from spaceid_ros.signals.channels import SensorStream
from spaceid_ros.signals.faults import FaultLog

TURNS = Rotation.from_rotvec(np.outer(np.arange(1, 6), [0.1, -0.2, 0.3]))
FIELDS = {
    IMU: lambda quaternion: {"orientation": quaternion},
    "geometry_msgs/msg/QuaternionStamped": lambda quaternion: {"quaternion": quaternion},
    "geometry_msgs/msg/PoseStamped": lambda quaternion: {"pose": {"orientation": quaternion}},
}


def read(folder, type_name, settings):
    quaternions = [dict(zip("xyzw", xyzw, strict=True)) for xyzw in TURNS.as_quat()]
    entries = [("/star", type_name, START + k * STEP, FIELDS[type_name](q)) for k, q in enumerate(quaternions)]
    with Bag(make_bag(folder, entries)[0]) as bag:
        return [sample for _, sample in bag.samples(settings, print)]


@pytest.mark.parametrize("type_name", FIELDS)
def test_each_message_gives_the_attitude_with_its_own_noise_about_the_boresight(tmp_path, type_name):
    settings = parse_settings({"attitude": {"topic": "/star", "noise": 1e-5, "boresight_noise": 8e-5}})
    stream = SensorStream(AttitudeSample, settings.attitude, FaultLog())
    for sample in read(tmp_path, type_name, settings):
        stream.add(sample)
    measured = stream.between(0, 2 * START)["attitude"]
    np.testing.assert_allclose(measured.values, TURNS.as_matrix(), atol=1e-12)
    np.testing.assert_array_equal(measured.sigma, [[1e-5, 1e-5, 8e-5]] * 5)


def test_the_gyros_topic_can_give_the_attitude_too(tmp_path):
    samples = read(tmp_path, IMU, parse_settings({"imu.topic": "/star", "attitude.topic": "/star"}))
    assert [type(sample) for sample in samples] == [ImuSample, AttitudeSample] * 5
