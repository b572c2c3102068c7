"""The track of a free target, against MuJoCo's torque-free body."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from spaceid_ros.control.state.target.filter import CENTRE, SHAPE, Sighting, TrackModel, Viewpoint
from spaceid_ros.control.state.target.motion import TargetMotion
from spaceid_ros.control.state.target.tracker import Tracker
from spaceid_ros.model.inertial import six_terms, tensor
from spaceid_ros.model.spatial import exp, log
from spaceid_ros.signals.samples import SECOND
from spaceid_ros.sim.capture.scenes import servicer_scene
from spaceid_ros.sim.capture.world import placed_body

NOISE = (1e-3, 0.0175)
ONE = np.ones(1)
CAMERA = Viewpoint(np.array([2.0, 0, 0.4]), np.eye(3), np.zeros(3))
FRAME = SECOND // 4


def new_tracker():
    return Tracker(4 * SECOND, TrackModel(np.array([0.6, 0, 0]), 0.15))


def watch(seed, frames, spoil=lambda frame, position, rotation: (position, rotation)):
    """Yield the stamp, the truth and the tracker after each frame."""
    rng, scene, tracker = np.random.default_rng(seed), servicer_scene(seed, tumble=8.0), new_tracker()
    body = placed_body(scene.target_values, scene.target_start, 0.05)
    for frame in range(frames):
        true = body.link("body")
        noisy = true.position + rng.normal(0, NOISE[0], 3), true.rotation @ exp(rng.normal(0, NOISE[1], 3))
        position, rotation = spoil(frame, *noisy)
        tracker.add(Sighting(frame * FRAME, position[:, None], rotation, NOISE, CAMERA), ONE)
        yield frame * FRAME, true, tracker
        body.step(0.25)


def test_the_torque_free_motion_is_mujocos():
    scene = servicer_scene(0, tumble=10.0)
    start, inertia = scene.target_start, tensor(scene.target_values[4:])
    rate, centre = start.angular_velocity @ start.rotation, scene.target_values[1:4]
    motion = TargetMotion(start.position, start.linear_velocity, start.rotation, rate, centre, inertia).after(30.0)
    body = placed_body(scene.target_values, start, 0.05)
    body.step(30.0)
    true = body.link("body")
    assert_allclose(motion.rotation, true.rotation, atol=2e-3)
    assert_allclose([motion.position, motion.velocity], [true.position, true.linear_velocity], atol=2e-3)


def test_centre_and_moments_are_learned_within_their_sigmas():
    scores, sigmas = [], []
    for seed in range(8):
        *_, (_, _, tracker) = watch(seed, 120)
        values, track = servicer_scene(seed).target_values, tracker.track
        shape = values[4:] / np.trace(tensor(values[4:]))
        errors = np.r_[track.motion.centre - values[1:4], six_terms(track.motion.inertia) - shape]
        sigmas.append(np.sqrt(np.r_[track.covariance.diagonal()[CENTRE], track.covariance.diagonal()[SHAPE]]))
        scores.append(errors / sigmas[-1])
    assert 0.4 < np.sqrt(np.mean(np.square(scores))) < 1.4 and abs(np.array(scores)).max() < 4
    assert np.median(np.array(sigmas)[:, :3]) < 0.03 and np.median(np.array(sigmas)[:, 3:]) < 0.04


@pytest.mark.parametrize("flipped", [range(3), range(40, 52)])
def test_a_run_of_flipped_poses_and_jumps_leave_the_track_within_its_sigma(flipped):
    def spoil(frame, position, rotation):
        if frame in flipped:
            return position + 0.03, rotation @ exp(np.array([0, 0.3, 0]))
        return position + (0.3 if frame % 20 == 19 else 0), rotation

    for stamp, true, tracker in watch(2, 80, spoil):
        if stamp > 5 * SECOND:
            motion, (metres, radians) = tracker.at(stamp, ONE, CAMERA)
            assert abs(motion.position - true.position).max() < 5 * metres < 0.03
            assert abs(log(motion.rotation.T @ true.rotation)).max() < 5 * radians


def test_a_new_mass_model_rereads_past_sightings():
    rng, before, after = np.random.default_rng(3), np.array([1, 1e-3]), np.array([1, 2e-3])
    changed, fresh = new_tracker(), new_tracker()
    for frame in range(20):
        columns = rng.normal(size=(3, 2)) * [1e-4, 0.1] + [[3, 1.0]]
        sighting = Sighting(frame * FRAME, columns, np.eye(3), NOISE, CAMERA)
        changed.add(sighting, before)
        fresh.add(sighting, after)
    assert_allclose(*(each.at(5 * SECOND, after, CAMERA)[0].position for each in (changed, fresh)), atol=1e-5)


def test_a_vague_track_of_a_quick_tumbler_can_be_carried_on_for_as_long_as_it_is_remembered():
    tracker = new_tracker()
    for frame in range(3):
        rotation = exp(frame * np.array([0.05, 0.05, 0.04]))
        tracker.add(Sighting(frame * SECOND // 10, np.zeros((3, 1)), rotation, NOISE, CAMERA), ONE)
    with np.errstate(all="ignore"):
        motion, sigmas = tracker.at(33 * SECOND, ONE, CAMERA)
    assert tracker.remembers(33 * SECOND) and np.isfinite(motion.position).all() and not sigmas[0] < 1
