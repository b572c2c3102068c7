"""The estimator's process on a CubeSat's gyro, magnetometer and magnetorquers."""

from types import SimpleNamespace

import pytest

pytest.importorskip("spaceid_ros.msg")

import cubesat
from live_robot import LiveRobot

from spaceid_ros.settings import parse_settings

pytestmark = pytest.mark.nodes


def test_the_node_finds_the_inertia_and_the_own_dipole(ros):
    samples = list(cubesat.samples(*cubesat.flight()))
    experiment = SimpleNamespace(settings_tree=lambda: cubesat.SETTINGS, urdf=cubesat.URDF, guess={})
    recording = SimpleNamespace(
        experiment=experiment, settings=lambda: parse_settings(cubesat.SETTINGS), samples=samples
    )
    robot = LiveRobot(ros, recording).ready()
    for first in range(0, len(samples), 6):  # two seconds at a time, since no topic may fall further behind
        robot.send(samples[first : first + 6], lead=0)
    cubesat.check(robot.reach(), within=0.03)
    assert robot.process.stop() == 0 and "Traceback" not in robot.process.output
