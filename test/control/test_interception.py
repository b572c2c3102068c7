"""Meeting a tumbling target among solid bodies, with a real camera and real servos."""

from dataclasses import replace

import numpy as np
from capture_loops import assert_stopped_gently, fixed_model, run_until, still_target_at

from spaceid_ros.devices.joints import JointSample
from spaceid_ros.model.inertial import tensor
from spaceid_ros.model.spatial import exp
from spaceid_ros.sim.capture.scenes import servicer_scene
from spaceid_ros.sim.capture.world import LOAD


def assert_grasped(loop, outcome):
    distance, angle = loop.world.errors()
    assert outcome.reason == "captured", outcome
    assert distance < 0.005 and angle < np.radians(2)
    assert not loop.world.contacts and not loop.broke_limit


def test_the_hand_waits_clear_for_a_fast_target_and_comes_in_along_its_axis():
    scene = replace(servicer_scene(2, tumble=8.0, meeting_time=20.0), camera_field=0.0)
    loop, waiting_gaps, sideways = fixed_model(scene), [], []

    def watch(_):
        hand, point = loop.world.plant.link("hand"), loop.world.grasp_point()
        offset = (hand.position - point.position) @ point.rotation
        if loop.controller.phase == "waiting" and loop.world.stamp % 200_000_000 == 0:
            waiting_gaps.append(loop.world.gap(LOAD))
        if np.linalg.norm(offset) < 0.09:
            sideways.append(np.hypot(*offset[1:]))

    loop.controller.start_capture()
    assert_grasped(loop, loop.run(watch))
    assert len(waiting_gaps) > 5 and min(waiting_gaps) > 0.1 and max(sideways) < 0.005

    prior, values = loop.controller.target_prior(), loop.world.plant.body_values(LOAD)
    shape = values[4:] / np.trace(tensor(values[4:]))
    centre_sigmas, shape_sigmas = np.sqrt(np.diag(prior.centre_covariance)), np.sqrt(np.diag(prior.shape_covariance))
    assert (abs(prior.centre - values[1:4]) < 4 * centre_sigmas).all() and centre_sigmas.min() < 0.03
    assert (abs(prior.shape - shape) < 4 * shape_sigmas).all()


def test_flipped_poses_lagging_servos_and_a_blind_end_do_no_harm():
    scene = replace(servicer_scene(1), servo_delay=0.14, camera_min_range=0.23)
    loop, speeds, seen = fixed_model(scene), [], []

    def watch(_):
        if round(loop.time, 2) in (3.5, 5.5):
            loop.world.faults.flipped_frames = 4
        speeds.append(np.linalg.norm(loop.world.plant.link("hand").linear_velocity))
        seen.append(loop.world.sees_marker())

    loop.controller.start_capture()
    assert_grasped(loop, loop.run(watch))
    assert max(speeds) < 0.2 and not any(seen[-50:])


def test_a_grasp_point_on_the_far_side_is_no_chance_and_a_drifting_target_is_kept_clear_of():
    scene = still_target_at(replace(servicer_scene(0), camera_field=0.0), servicer_scene(0).home, beyond=1.7)
    start = scene.target_start
    turned = start.rotation @ exp(np.array([0, 0, np.pi]))
    start = start._replace(rotation=turned, linear_velocity=-0.03 * start.rotation[:, 0])
    loop = fixed_model(replace(scene, target_start=start), timeout=14.0)
    loop.controller.start_capture()
    outcome = loop.run()
    assert outcome.reason == "unreachable" and "no safe chance" in outcome.message
    assert_stopped_gently(loop)
    assert loop.world.gap(LOAD) > 0.3


def test_the_camera_is_turned_to_keep_a_passing_target_in_its_field():
    scene = still_target_at(replace(servicer_scene(0), camera_field=0.5), servicer_scene(0).home, beyond=2.5)
    scene = replace(scene, target_start=scene.target_start._replace(linear_velocity=np.array([0, 0.1, 0])))
    told, untold = fixed_model(scene), fixed_model(scene, camera_field=0.0)
    for loop in (told, untold):
        loop.controller.start_capture()
        run_until(loop, 9)
    assert told.world.sees_marker() and not untold.world.sees_marker()


def test_velocities_that_are_only_zeros_are_not_believed():
    loop = fixed_model(servicer_scene(1))
    read = loop.world.read
    loop.world.read = lambda: [s._replace(velocity=[0.0] * 6) if isinstance(s, JointSample) else s for s in read()]
    loop.controller.start_capture()
    assert_grasped(loop, loop.run())
