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
_LI_WRIST = 0.358  # m, as are the next two
_LI_SHOULDER = (0, 0, 0.12)
_LI_REACH = (0.6, 1.5)  # stretched out, the arm spans 1.73
_HANDLE = 0.1  # m from the servicer's target's face to its grasp point
_CAMERA_FIELD = 1.6  # rad
_COAST_STEP = 0.25  # s


def settings_tree(scene: Scene) -> dict[str, Any]:
    """Return the settings that a user would write for this scene."""
    controller: dict[str, Any] = {"hand_link": HAND}
    if "<collision" in scene.urdf:
        controller.update(target_link=LOAD, approach_axis=[1.0, 0.0, 0.0])
    if scene.camera_field:
        controller["camera_field"] = scene.camera_field
    if scene.min_thrust:
        controller["min_thrust"] = scene.min_thrust
    tree = {"identify": list(scene.identify), **scene.sensors.settings(), "controller": controller}
    if scene.is_known_exact:
        tree["tolerance"] = {"level": 0.0}
    if scene.thrusters:
        tree["thrusters"] = {"topic": "thruster_commands", "names": list(scene.thrusters)}
    return tree


def with_target_box(urdf: str, middle: Sequence[float] | Array, sides: Sequence[float] | Array) -> str:
    """Return the URDF with a box as the shape of its empty link `target`."""
    xyz, size = (" ".join(f"{number:.4f}" for number in numbers) for numbers in (middle, sides))
    shape = f'<collision><origin xyz="{xyz}"/><geometry><box size="{size}"/></geometry></collision>'
    return urdf.replace(f'<link name="{LOAD}"/>', f'<link name="{LOAD}">{shape}</link>')


def coasted(values: Array, start: LinkState, seconds: float) -> LinkState:
    """Return a free body's state after `seconds`, which may be negative."""
    sign = np.sign(seconds)

    def played(state: LinkState) -> LinkState:
        return LinkState(state.position, state.rotation, sign * state.linear_velocity, sign * state.angular_velocity)

    body = placed_body(values, played(start), _COAST_STEP)
    body.step(abs(seconds))
    return played(body.link("body"))


def started_earlier(scene: Scene, seconds: float) -> Scene:
    """Return the scene that becomes this one after `seconds`."""
    return replace(scene, target_start=coasted(scene.target_values, scene.target_start, -seconds))


def li_scene(seed: int) -> Scene:
    """Return a scene of Li et al.'s robot.

    The grasp point is 0.5 to 1 m ahead, up to 45° off in bearing and in orientation. The base mass is ±50% wrong.
    """
    rng = np.random.default_rng([seed, 0])
    urdf = robots.li()
    hand = _hand_at(urdf, LI_READY)
    values = random_target(rng)
    guess = to_values(parse_urdf(urdf).link("base").linear)
    guess[0] *= 1 + rng.uniform(-0.5, 0.5)
    distance = rng.uniform(0.5, 1.0)
    angle = np.radians(rng.uniform(0, 45))
    speed = rng.uniform(0, 0.005)
    rate = np.radians(rng.uniform(0, 1))
    for _ in range(10_000):  # only directions are drawn again, so the far and the fast stay as likely as the rest
        bearing = exp(np.radians(rng.uniform(0, 45)) * _direction(rng))[:, 0]
        position = hand.position + distance * hand.rotation @ bearing
        rotation = exp(angle * _direction(rng))
        start = _moving(values, position, rotation @ hand.rotation, speed * _direction(rng), rate * _direction(rng))
        if _stays_in_reach(values, start):
            sensors = SensorSuite(odometry_rate=0, camera_rate=4)
            return Scene(urdf, LI_READY, values, start, sensors, ["base"], {"base": guess}, is_known_exact=True)
    raise AssertionError(f"No reachable target for seed {seed}.")


def servicer_scene(seed: int, tumble: float = 3.0, meeting_time: float = 15.0, tolerance: float = 0.0) -> Scene:
    """Return a scene of the demo's robot.

    A 500 kg box tumbles at so many °/s about a random axis, and drifts at 5 mm/s.

    Its handle stands off one face, and faces the hand after `meeting_time` seconds. Its contents lie a little askew.
    """
    rng = np.random.default_rng([seed, 0])
    urdf = robots.servicer()
    hand = _hand_at(urdf, SERVICER_READY)
    sides = rng.uniform(0.8, 1.4, 3)
    values = box(500.0, (sides[0] / 2 + _HANDLE, *rng.uniform(-0.2, 0.2, 2)), sides)
    position = hand.position + rng.uniform((0.6, -0.1, -0.1), (0.8, 0.1, 0.1))
    meeting = _moving(values, position, hand.rotation, 0.005 * _direction(rng), np.radians(tumble) * _direction(rng))
    scene = Scene(
        with_target_box(urdf, values[1:4] + rng.uniform(-0.06, 0.06, 3) * (0, 1, 1), sides),
        SERVICER_READY,
        values,
        meeting,
        SensorSuite(camera_rate=4, calibration_error=tolerance),
        [LOAD],
        thrusters=robots.THRUSTERS,
        tolerance=tolerance,
        camera_field=_CAMERA_FIELD,
    )
    return started_earlier(scene, meeting_time)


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
