"""Named experiments. Each draws its target, motion and first guess from a seed."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from spaceid_ros.control.plan import Plan
from spaceid_ros.errors import InputError, unknown
from spaceid_ros.model.inertial import to_values
from spaceid_ros.model.spatial import Array
from spaceid_ros.model.urdf import parse_urdf
from spaceid_ros.sim import robots
from spaceid_ros.sim.draws import box, random_firing, random_target, sines, wrong_guess
from spaceid_ros.sim.experiment import Experiment, Watched
from spaceid_ros.sim.papers import LI_HOME, PAPERS
from spaceid_ros.sim.sensors import SensorSuite
from spaceid_ros.sim.spacecraft import SPACECRAFT


def _nominal(urdf: str, link: str) -> Array:
    return to_values(parse_urdf(urdf).link(link).linear)


def target(rng: np.random.Generator) -> Experiment:
    """The tumbling servicer holds an unknown target, first guessed at 20 kg."""
    return Experiment(
        robots.servicer(),
        ["target"],
        sines(rng, robots.SERVICER_HOME, amplitude=0.3),
        duration=60.0,
        truth={"target": random_target(rng)},
        guess={"target": box(20, (0, 0, 0), [0.5] * 3)},
        linear_velocity=rng.normal(0, 0.02, 3),
        angular_velocity=rng.normal(0, 0.015, 3),
    )


def base_and_target(rng: np.random.Generator) -> Experiment:
    """The servicer's base is unknown too, and 10 N thrusters give the scale."""
    held = target(rng)
    return replace(
        held,
        identify=["base", "target"],
        guess={**held.guess, "base": wrong_guess(rng, _nominal(held.urdf, "base"))},
        thrusters=robots.THRUSTERS,
        firing=random_firing(rng, len(robots.THRUSTERS), 10.0, held.duration),
    )


def gyro_only(rng: np.random.Generator) -> Experiment:
    """The servicer holds an unknown target as in `target`, with gyro and joint encoders alone."""
    return replace(target(rng), sensors=SensorSuite(odometry_rate=0))


def camera(rng: np.random.Generator) -> Experiment:
    """Li's robot finds its own base from gyro, joints and a hand camera that watches a drifting target."""
    return Experiment(
        robots.li(),
        ["base"],
        sines(rng, LI_HOME, amplitude=0.25),
        duration=60.0,
        guess={"base": wrong_guess(rng, _nominal(robots.li(), "base"))},
        sensors=SensorSuite(odometry_rate=0, camera_rate=4),
        watched=Watched(np.array([-0.4, 0, 1.4]) + rng.uniform(-0.2, 0.2, 3), rng.uniform(-3e-3, 3e-3, 3)),
        tick=0.01,
    )


SCENARIOS: dict[str, Callable[[np.random.Generator], Experiment]] = {
    "target": target,
    "base-and-target": base_and_target,
    "gyro-only": gyro_only,
    "camera": camera,
    **SPACECRAFT,
    **PAPERS,
}


def draw(name: str, seed: int) -> Experiment:
    """Return the experiment that a seed draws of a scenario."""
    if name not in SCENARIOS:
        raise unknown("scenario", name, SCENARIOS)
    return SCENARIOS[name](np.random.default_rng([seed, 0]))


def following(experiment: Experiment, plan: Plan) -> Experiment:
    """Return the same robot and sensors, from rest, on a plan. Joints that the plan leaves out stay at zero."""
    robot = parse_urdf(experiment.urdf)
    for name in set(plan.joints) - set(robot.joint_index):
        raise unknown("joint in the plan:", name, robot.joint_index)
    for name in plan.thrusters:
        robot.link(name, "thruster in the plan:")
    columns = [robot.joint_index[name] for name in plan.joints]
    speeds = abs(plan.velocities(np.linspace(plan.knots[:-1], plan.knots[1:], 20).ravel())).max(axis=0)
    for name, column, speed in zip(plan.joints, columns, speeds, strict=True):
        if speed > (limit := robot.joints[column].max_velocity):
            raise InputError(f"The plan moves '{name}' at {speed:.3g} a second; this robot's limit is {limit:g}.")
    return replace(
        experiment,
        motion=lambda times: plan.positions(times) @ np.eye(len(robot.joints))[columns],
        duration=plan.duration,
        thrusters=plan.thrusters,
        firing=plan.thrust if plan.thrusters else None,
        linear_velocity=(0, 0, 0),
        angular_velocity=None if experiment.angular_velocity is None else (0, 0, 0),
    )
