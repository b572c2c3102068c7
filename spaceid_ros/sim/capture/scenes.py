"""Random capture scenes, for Li's robot and for the demo's."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from spaceid_ros.model.inertial import to_values
from spaceid_ros.model.spatial import Array, exp
from spaceid_ros.model.urdf import parse_urdf
from spaceid_ros.sim import robots
from spaceid_ros.sim.capture.world import HAND, LOAD, Scene, placed_body
from spaceid_ros.sim.draws import box, random_target
from spaceid_ros.sim.plant import LinkState, Plant
from spaceid_ros.sim.sensors import SensorSuite

LI_READY = (0.0, 1.7, -0.7, 0.0, 1.1, 0.0)  # folded, with the wrist well bent
SERVICER_READY = (0.0, -1.1, 2.3, 0.0, -1.7, 0.0)
TRIAL_TIME = 60.0  # s
_LI_WRIST, _LI_SHOULDER, _LI_REACH = 0.358, (0, 0, 0.12), (0.6, 1.5)  # m; stretched out, the arm spans 1.73
_MEETING_TIME = 15.0  # s after the start at which the tumbling target faces the servicer
_COAST_STEP = 0.25  # s


def settings_tree(scene: Scene) -> dict[str, Any]:
    """The settings that a user would write for this scene."""
    tree = {"identify": list(scene.identify), **scene.sensors.settings(), "controller": {"hand_link": HAND}}
    if scene.thrusters:
        tree["thrusters"] = {"topic": "thruster_commands", "names": list(scene.thrusters)}
    return tree


def coasted(values: Array, start: LinkState, seconds: float) -> LinkState:
    """A free body's state after `seconds`, which may be negative."""
    sign = np.sign(seconds)

    def played(state: LinkState) -> LinkState:
        return LinkState(state.position, state.rotation, sign * state.linear_velocity, sign * state.angular_velocity)

    body = placed_body(values, played(start), _COAST_STEP)
    body.step(abs(seconds))
    return played(body.link("body"))


def started_earlier(scene: Scene, seconds: float) -> Scene:
    """The scene that becomes this one after `seconds`."""
    return replace(scene, target_start=coasted(scene.target_values, scene.target_start, -seconds))


def li_scene(seed: int) -> Scene:
    """The grasp point is 0.5 to 1 m ahead, up to 45° off in bearing and in orientation. The base mass is ±50% wrong."""
    rng, urdf = np.random.default_rng([seed, 0]), robots.li()
    hand, values = _hand_at(urdf, LI_READY), random_target(rng)
    guess = to_values(parse_urdf(urdf).link("base").linear)
    guess[0] *= 1 + rng.uniform(-0.5, 0.5)
    distance, angle = rng.uniform(0.5, 1.0), np.radians(rng.uniform(0, 45))
    speed, rate = rng.uniform(0, 0.005), np.radians(rng.uniform(0, 1))
    for _ in range(10_000):  # only directions are drawn again, so the far and the fast stay as likely as the rest
        bearing = exp(np.radians(rng.uniform(0, 45)) * _direction(rng))[:, 0]
        position, rotation = hand.position + distance * hand.rotation @ bearing, exp(angle * _direction(rng))
        start = _moving(values, position, rotation @ hand.rotation, speed * _direction(rng), rate * _direction(rng))
        if _stays_in_reach(values, start):
            return Scene(
                urdf, LI_READY, values, start, SensorSuite(odometry_rate=0, camera_rate=4), ["base"], {"base": guess}
            )
    raise AssertionError(f"No reachable target for seed {seed}.")


def servicer_scene(seed: int) -> Scene:
    """A 500 kg target tumbles at 3°/s about a random axis, and drifts at 5 mm/s."""
    rng, urdf = np.random.default_rng([seed, 0]), robots.servicer()
    hand, sides = _hand_at(urdf, SERVICER_READY), rng.uniform(0.8, 1.4, 3)
    values = box(500.0, (sides[0] / 2 + 0.1, *rng.uniform(-0.2, 0.2, 2)), sides)  # its handle stands off one face
    position = hand.position + rng.uniform((0.6, -0.1, -0.1), (0.8, 0.1, 0.1))
    meeting = _moving(values, position, hand.rotation, 0.005 * _direction(rng), np.radians(3) * _direction(rng))
    scene = Scene(urdf, SERVICER_READY, values, meeting, SensorSuite(camera_rate=4), [LOAD], thrusters=robots.THRUSTERS)
    return started_earlier(scene, _MEETING_TIME)


def _hand_at(urdf: str, joint_positions: Sequence[float]) -> LinkState:
    plant = Plant(urdf)
    plant.place(joint_positions)
    return plant.link(HAND)


def _direction(rng: np.random.Generator) -> Array:
    vector = rng.standard_normal(3)
    return vector / np.linalg.norm(vector)


def _moving(values: Array, position: Array, rotation: Array, drift: Array, spin: Array) -> LinkState:
    """The grasp point of a body whose centre of mass moves at `drift`."""
    return LinkState(position, rotation, drift - np.cross(spin, rotation @ values[1:4]), spin)


def _stays_in_reach(values: Array, start: LinkState) -> bool:
    """By geometry alone: throughout the trial, a grasp would leave the elbow neither stretched nor folded."""
    body = placed_body(values, start, 1.0)
    for _ in range(7):
        point = body.link("body")
        wrist = point.position - _LI_WRIST * point.rotation[:, 0]
        if not _LI_REACH[0] < np.linalg.norm(wrist - _LI_SHOULDER) < _LI_REACH[1]:
            return False
        body.step(TRIAL_TIME / 6)
    return True
