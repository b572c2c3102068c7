"""The checks that Xu et al. and Ning et al. make of their results, rebuilt in MuJoCo."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from spaceid_ros.devices.joints import JointSample
from spaceid_ros.model.inertial import to_values
from spaceid_ros.model.kinematics import Kinematics
from spaceid_ros.model.momentum import momentum_basis, momentum_regressor
from spaceid_ros.model.spatial import Array, apply, log, norm, transposed
from spaceid_ros.model.urdf import parse_urdf
from spaceid_ros.settings import Settings, parse_settings
from spaceid_ros.signals.samples import Sample
from spaceid_ros.sim.experiment import Experiment, Simulation
from spaceid_ros.sim.plant import Plant

# Xu et al., table 13: τ = A sin(ω t + φ), for 2 s.
_AMPLITUDES = np.array([1.5, -1.2, 1.0, 0.15, -0.1, 0.05])
_RATES, _PHASES = np.pi * np.array([4, 3, 2, 2, 3, 4]), np.pi * np.array([0, 0.5, 1, 1.5, -0.5, -1])
_TICK = 1e-3


def torque_replay(urdf: str, bodies: Mapping[str, Array]) -> Array:
    """The largest difference in base position, base attitude and joint angle, with and without these inertials."""
    true, other = (Plant(urdf, each, timestep=_TICK, servoed=False) for each in ({}, bodies))
    differences = []
    for time in np.arange(0.5, 2 / _TICK) * _TICK:
        for plant in (true, other):
            plant.step(_TICK, _AMPLITUDES * np.sin(_RATES * time + _PHASES))
        first, second = true.link("base"), other.link("base")
        turn, joints = log(first.rotation.T @ second.rotation), true.joint_positions - other.joint_positions
        differences.append([norm(first.position - second.position), norm(turn), abs(joints).max()])
    return np.max(differences, axis=0)


def true_states(experiment: Experiment) -> list[Array]:
    """At each joint sample: the base's position, rotation, linear and angular velocity, and the joints' state."""
    simulation = Simulation(experiment, 0)
    plant = simulation.plant
    states = [
        (*plant.link("base"), plant.joint_positions, plant.joint_velocities)
        for sample in simulation
        if isinstance(sample, JointSample)
    ]
    return [np.array(each) for each in zip(*states, strict=True)]


def motion_replay(experiment: Experiment, bodies: Mapping[str, Array]) -> Array:
    """The same joint motion with these inertials: the base's worst error over its travel, in attitude and place."""
    dense = replace(experiment, sensors=replace(experiment.sensors, joint_rate=10))
    (place, rotation, *_), (other_place, other, *_) = map(true_states, (dense, replace(dense, truth=bodies)))
    turned = norm(log(transposed(rotation) @ other)).max() / norm(log(rotation)).max()
    return np.array([turned, norm(place - other_place).max() / norm(place - place[0]).max()])


def sensitivities(experiment: Experiment) -> dict[str, Array]:
    """For each unknown body: its peak rate, and the peaks of ∂P/∂m, of ∂L/∂I for its moments, and for its products."""
    robot = parse_urdf(experiment.urdf)
    _, rotation, linear, angular, positions, velocities = true_states(experiment)
    kinematics, to_base = Kinematics(robot, positions, velocities), transposed(rotation)
    rate, found = apply(to_base, angular), {}
    for name in experiment.identify:
        regressor = momentum_regressor(momentum_basis(kinematics, [name]), rate, apply(to_base, linear))
        by_mass = rotation @ regressor[:, :3, :4] @ np.r_[1, to_values(robot.links[name].linear)[1:4]]
        by_inertia = abs(rotation @ regressor[:, 3:, 4:10]).max(axis=(0, 1))
        spin = norm(rate + kinematics.frame(name).angular_velocity).max()
        found[name] = np.array([spin, abs(by_mass).max(), by_inertia[[0, 3, 5]].max(), by_inertia[[1, 2, 4]].max()])
    return found


def rounded(samples: list[Sample], digits: int) -> list[Sample]:
    """Every reading to this many decimals."""
    kept = ("stamp", "frame", "names", "variance")
    return [
        sample._replace(
            **{key: np.round(each, digits).tolist() for key, each in sample._asdict().items() if key not in kept}
        )
        for sample in samples
    ]


def rounding_settings(experiment: Experiment, digits: int) -> Settings:
    """Settings that declare the rounding as noise. A quaternion's error turns it by twice as much."""
    noise = 10.0**-digits / np.sqrt(12)
    levels = {
        key: noise * (1 + ("orientation" in key))
        for key, level in vars(experiment.sensors).items()
        if key.endswith("_noise") and level
    }
    return parse_settings(
        replace(experiment, sensors=replace(experiment.sensors, gyro_bias=0.0, **levels)).settings_tree()
    )
