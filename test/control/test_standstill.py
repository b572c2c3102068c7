"""A stop counts as obeyed only where live sensors show it."""

from dataclasses import replace

import numpy as np
import pytest
from capture_loops import fixed_model, run_until

from spaceid_ros.control.supervisor.standstill import Standstill
from spaceid_ros.devices.imu import ImuSample
from spaceid_ros.devices.joints import JointSample
from spaceid_ros.sim.capture.scenes import servicer_scene

SCENE = servicer_scene(3)


def verdicts(speed=0.0, thrust=0.0, fault=None, fault_at=1.0, momentum=(0, 0, 0)):
    """Whether the arm was ever seen to stand, and the robot to coast, while the drivers hold these commands."""
    loop = fixed_model(replace(SCENE, angular_momentum=momentum))
    loop.world.target_present = False
    advance = loop.world.advance
    loop.world.advance = lambda *_: advance(speed * np.eye(6)[0], thrust * np.eye(12)[0])
    run_until(loop, fault_at)
    if fault:
        getattr(loop.world.faults, fault[0]).add(fault[1])
    run_until(loop, 2.0)
    controller, seen = loop.controller, []
    standstill = Standstill(controller.perception.navigation, controller.model, controller.limits)
    while loop.time < 5.0:
        loop.tick()
        standstill.watch(loop.world.stamp)
        seen.append((standstill.arm_stands, standstill.coasts))
    assert not np.any(seen[:45])
    return tuple(np.any(seen, axis=0))


def test_a_robot_that_tumbles_freely_has_obeyed():
    assert verdicts(momentum=(5, -12, 10)) == (True, True)


def test_a_creeping_joint_and_a_weak_firing_are_each_seen():
    assert verdicts(speed=0.003) == (False, True)
    assert verdicts(thrust=1.0) == (True, False)


@pytest.mark.parametrize("fault", ["frozen", "silent"])
def test_a_sensor_that_has_failed_confirms_nothing(fault):
    assert verdicts(fault=(fault, JointSample)) == (False, False)
    assert verdicts(fault=(fault, ImuSample)) == (True, False)


def test_positions_that_froze_before_their_noise_was_seen_are_belied_by_the_speeds():
    assert not verdicts(speed=0.05, fault=("frozen", JointSample), fault_at=0.1)[0]
