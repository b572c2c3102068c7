"""Closed loops without an estimator, for the controller's tests."""

import re
from dataclasses import replace

import numpy as np

from spaceid_ros.estimation.results.estimate import BodyEstimate
from spaceid_ros.settings import parse_settings
from spaceid_ros.sim.capture.loop import ClosedLoop
from spaceid_ros.sim.capture.scenes import settings_tree
from spaceid_ros.sim.capture.world import World
from spaceid_ros.sim.plant import LinkState, Plant


def fixed_model(scene, settings=None, **controller):
    changes = {f"controller.{key}": value for key, value in controller.items()}
    return ClosedLoop(World(scene, 0), False, parse_settings({**settings_tree(scene), **changes, **(settings or {})}))


def without_shapes(scene):
    return replace(scene, urdf=re.sub("<collision>.*?</collision>", "", scene.urdf), camera_field=0.0)


def run_until(loop, seconds, watch=None):
    while loop.time < seconds:
        loop.tick(watch)


def still_target_at(scene, joint_positions, beyond=0.0):
    plant = Plant(scene.urdf)
    plant.place(joint_positions)
    hand = plant.link("hand")
    start = LinkState(hand.position + beyond * hand.rotation[:, 0], hand.rotation, np.zeros(3), np.zeros(3))
    return replace(scene, target_start=start)


def already_holding(scene, momentum=(2.0, -6.0, 5.0), settings=None, **controller):
    """The loop just after a grasp, with this angular momentum."""
    scene = replace(still_target_at(scene, scene.home), angular_momentum=momentum)
    loop = fixed_model(scene, settings, **controller)
    assert loop.world.grasp()
    loop.controller.gripper_answered(True)
    return loop


def tell_the_truth(loop, seconds=6.0):
    values = loop.world.plant.body_values("target")
    loop.controller.tuning.take_up("ok", {"target": BodyEstimate(values, 1e-6 * np.eye(10), np.ones(10), np.ones(10))})
    run_until(loop, loop.time + seconds)


def assert_stopped_gently(loop):
    run_until(loop, loop.time + 0.5 + loop.world.scene.servo_delay)
    assert abs(loop.world.plant.joint_velocities).max() < 1e-4 and not loop.thrust.any()
    assert not loop.broke_limit and not loop.world.contacts
