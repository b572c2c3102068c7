"""Slews on reaction wheels, flown in MuJoCo."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from rig import record

from spaceid_ros.devices.imu import ImuSample
from spaceid_ros.devices.joints import JointSample
from spaceid_ros.errors import InputError
from spaceid_ros.model.urdf import parse_urdf
from spaceid_ros.planning.planner import Planner
from spaceid_ros.sim.campaign import varied
from spaceid_ros.sim.scenarios import following

ROTOR = 0.08  # kg m²


def planning(urdf=lambda text: text, **more):
    experiment = varied("satellite", 0, more_settings=more)
    return experiment, Planner(parse_urdf(urdf(experiment.urdf)), experiment.settings(), 160)


@pytest.mark.parametrize(
    ("more", "speed", "torque", "binding"),
    [({}, 300, 0.4, "torque"), ({"plan.max_wheel_speed": 10.0}, 10, 0.4, "speed")],
)
def test_slews_use_the_wheels_limits_and_show_the_inertia(more, speed, torque, binding):
    experiment, planner = planning(**more)
    design = planner.optimised(effort=0.1)
    recording = record(following(experiment, design.plan))
    speeds = np.array([each.velocity for each in recording.samples if isinstance(each, JointSample)])
    rates = np.array([each.angular_velocity for each in recording.samples if isinstance(each, ImuSample)])
    used = {"speed": abs(speeds).max() / speed, "torque": ROTOR * abs(speeds[5:] - speeds[:-5]).max() / torque}
    assert max(used.values()) <= 1 and used[binding] > 0.8
    assert abs(speeds[[0, -1]]).max() < 0.2 and np.linalg.norm(rates, axis=1).max() < 0.1
    assert {"mass", "com_x"} <= set(planner.unseen["base"])
    found = recording.identify().estimate.system
    assert found.determined[4:].all()
    assert (found.sigma[4:] > 0.8 * design.expected.system.sigma[4:]).all()
    assert_allclose(design.expected.system.value[4:], found.value[4:], atol=2.0)


def test_wheels_that_are_not_listed_get_a_note():
    assert any("wheel4_joint" in note and "plan.wheels" in note for note in planning(**{"plan.wheels": []})[1].notes)
    assert not any("plan.wheels" in note for note in planning()[1].notes)


def test_a_wheel_needs_its_limits_and_its_name():
    with pytest.raises(InputError, match=r"plan\.max_wheel_torque"):
        planning(lambda text: text.replace('effort="0.4"', 'effort="0"'))
    with pytest.raises(InputError, match="wheel9"):
        planning(**{"plan.wheels": ["wheel9"]})
