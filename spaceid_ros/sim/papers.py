"""The five papers' experiments. docs/papers.md says which parts are the papers' and which are ours."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from spaceid_ros.model.inertial import to_values
from spaceid_ros.model.spatial import Array
from spaceid_ros.model.urdf import parse_urdf
from spaceid_ros.sim import robots
from spaceid_ros.sim.draws import box, random_firing, sines, wrong_guess
from spaceid_ros.sim.experiment import Experiment, Watched
from spaceid_ros.sim.sensors import SensorSuite

LI_HOME = (0.3, 0.9, 0.9, 0.4, 0.6, 0.0)
_TEN_HERTZ = SensorSuite(imu_rate=10, joint_rate=10, odometry_rate=10)


def _body(mass: float, centre: tuple[float, float, float], xx: float, yy: float, zz: float) -> Array:
    return np.array([mass, *centre, xx, 0, 0, yy, 0, zz], float)


def xu(rng: np.random.Generator) -> Experiment:
    """Xu et al.: every body is unknown. Twelve thrusters fire in turn, and then one joint at a time swings by 30°."""
    from scipy.interpolate import CubicSpline

    swing = CubicSpline(np.linspace(0, 60, 9), np.radians([0, 15, 30, 15, 0, -15, -30, -15, 0]), bc_type="clamped")
    links = {name: link for name, link in parse_urdf(robots.xu()).links.items() if link.linear[0]}
    return Experiment(
        robots.xu(),
        list(links),
        lambda times: swing(np.clip(times[:, None] - 60 * np.arange(1, 7), 0, 60)),
        duration=420.0,
        guess={name: wrong_guess(rng, to_values(link.linear)) for name, link in links.items()},
        sensors=_TEN_HERTZ,
        thrusters=robots.THRUSTERS,
        firing=lambda time: 2.0 * (np.arange(12) == (time + 1e-9) // 5),
        tick=0.1,
        timestep=0.05,
    )


def li(rng: np.random.Generator) -> Experiment:
    """Li et al.: gyro and hand camera find a base of 648 kg that is taken for 680 kg, beside a target at rest."""
    return Experiment(
        robots.li(),
        ["base"],
        sines(rng, LI_HOME, amplitude=0.25),
        duration=60.0,
        guess={"base": _body(680, (-0.5, 0, -0.8), 198, 198, 198)},
        sensors=SensorSuite(imu_rate=40, joint_rate=40, odometry_rate=0, camera_rate=4),
        watched=Watched((-0.4, 0, 1.4)),
        tick=0.025,
        timestep=0.0125,
    )


def nabavi(rng: np.random.Generator) -> Experiment:
    """Nabavi-Chashmi: a spinning planar arm has grasped debris, which now is part of its last link."""
    swing = sines(rng, np.radians([60, -60, -60, 60]).tolist())
    return Experiment(
        robots.nabavi(),
        ["link4"],
        lambda times: swing(times) + np.outer(np.sin(times / 5) * 5, np.radians([1, -2, 1, 2])),
        duration=30.0,
        guess={"link4": _body(180, (1.9, 0, 0), 20, 240, 245)},
        angular_velocity=(0, 0, np.radians(2)),
    )


def zhang(rng: np.random.Generator) -> Experiment:
    """Zhang et al., momentum form: base and target at once, tumbling at 21°/s, from odometry and thrust."""
    return Experiment(
        robots.zhang(),
        ["base", "target"],
        sines(rng, robots.SERVICER_HOME),
        duration=60.0,
        truth={"target": _body(503.76, (0.25, 0, 0.1), 20.83, 20.83, 20.83)},
        guess={"base": _body(600, (0, 0, 0), 100, 100, 100), "target": _body(100, (0.1, 0.1, 0.1), 10, 10, 10)},
        sensors=replace(_TEN_HERTZ, twist_frame="world"),
        thrusters=robots.THRUSTERS,
        firing=random_firing(rng, len(robots.THRUSTERS), 10.0, 60.0),
        linear_velocity=(10, 20, 30),
        angular_velocity=(0.1, 0.2, 0.3),
    )


def zhang_force(rng: np.random.Generator) -> Experiment:
    """Zhang et al., force form: as `zhang`, with an accelerometer in place of the odometry."""
    return replace(zhang(rng), sensors=replace(_TEN_HERTZ, odometry_rate=0, acceleration_noise=1e-3))


def ning(rng: np.random.Generator) -> Experiment:
    """Ning et al.: two arms move together for 10 s, and one holds the target. There are eleven samples."""
    start = np.tile(robots.SERVICER_HOME, 2)
    travel = rng.uniform(0.5, 1.5, 12) * rng.choice([-1, 1], 12)
    return Experiment(
        robots.ning(),
        ["target"],
        lambda times: start + np.outer(1 - np.cos(np.pi * times / 10), travel / 2),
        duration=10.0,
        truth={"target": _body(100, (0.4330127, 0, 0), 20, 30, 10)},
        guess={"target": box(20, (0, 0, 0), [0.5] * 3)},
        sensors=SensorSuite(imu_rate=1, joint_rate=1, odometry_rate=1),
    )


PAPERS: dict[str, Callable[[np.random.Generator], Experiment]] = {
    "xu": xu,
    "li": li,
    "nabavi": nabavi,
    "zhang": zhang,
    "zhang-force": zhang_force,
    "ning": ning,
}
