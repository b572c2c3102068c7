"""Spacecraft in orbit: a satellite on reaction wheels, and a servicer with solar panels and fuel."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.integrate import solve_ivp

from spaceid_ros.model.spatial import Array, cross
from spaceid_ros.signals.samples import SECOND
from spaceid_ros.sim import robots
from spaceid_ros.sim.draws import box, random_target, sines, wrong_guess
from spaceid_ros.sim.experiment import START_STAMP, Event, Experiment
from spaceid_ros.sim.plant import Plant, Spring
from spaceid_ros.sim.sensors import SensorSuite

_MU = 3.986004418e14  # m³/s²
_TICK = 0.2  # s
_LONGEST_FLIGHT = 86_400.0  # s, as of a plan
_BUS = np.array([700.0, 0.05, -0.04, 0.02, 640, 10, -8, 590, -18, 380])
_WHEEL_AXES = np.array([(1, 0, 1), (0, 1, 1), (-1, 0, 1), (0, -1, 1)]) / np.sqrt(2)
_WHEEL_SPEEDS = np.array([100.0, -100.0, 100.0, -100.0])  # rad/s, which add up to no momentum
_FUEL_MASS = 30.0  # kg
_SENSORS = SensorSuite(
    imu_rate=5,
    joint_rate=5,
    odometry_rate=0,
    attitude_rate=1,
    gyro_noise=1e-5,
    gyro_bias=5e-6,
    joint_velocity_noise=5e-5,
)


def gravity(position: Array, velocity: Array, duration: float, torque: Sequence[float] | Array = (0, 0, 0)) -> Event:
    """Return an event that pulls on every link by the inverse square, as the robot falls along this orbit.

    `torque`, in N m, is that of drag and sunlight. It turns with the orbit.
    """

    def falling(_: float, state: Array) -> Array:
        return np.r_[state[3:], -_MU * state[:3] / np.linalg.norm(state[:3]) ** 3]

    path = solve_ivp(
        falling, (0, duration + 1), np.r_[position, velocity], dense_output=True, method="DOP853", rtol=1e-10, atol=1e-6
    ).sol
    normal = cross(position, velocity) / np.linalg.norm(cross(position, velocity))

    def event(plant: Plant, time: float) -> None:
        centre = path(time + _TICK / 2)[:3]
        radius = np.linalg.norm(centre)
        zenith = centre / radius
        places = centre - plant.momentum()[0] + plant.data.xipos
        pull = _MU * (centre / radius**3 - places / np.linalg.norm(places, axis=1, keepdims=True) ** 3)
        axes = plant.data.ximat.reshape(-1, 3, 3)
        held = np.einsum("bij,bj,bkj,k->bi", axes, plant.model.body_inertia, axes, zenith)
        torques = 3 * _MU / radius**3 * cross(zenith, held)
        torques[1] += np.asarray(torque) @ np.array([zenith, cross(normal, zenith), normal])
        plant.data.xfrc_applied[:] = np.hstack([plant.model.body_mass[:, None] * pull, torques])

    return event


def _in_orbit(rng: np.random.Generator, experiment: Experiment) -> Experiment:
    """Put an experiment at the perigee of an orbit that is 500 km high there, and somewhat eccentric."""
    axes = np.linalg.qr(rng.standard_normal((3, 3)))[0]
    position = 6.878e6 * axes[0]
    velocity = np.sqrt(_MU * (1 + rng.uniform(0, 0.1)) / 6.878e6) * axes[1]
    orbit = {
        "orbit.position": position.tolist(),
        "orbit.velocity": velocity.tolist(),
        "orbit.epoch": START_STAMP / SECOND,
    }
    # Its gyro is far better than the demo's, and so is that gyro's bias.
    settings = {**orbit, "tolerance.gyro_bias_walk": 1e-7, **experiment.more_settings}
    event = gravity(position, velocity, _LONGEST_FLIGHT, rng.normal(0, 5e-5, 3))
    sensors = replace(experiment.sensors, gyro_bias_walk=1e-7)
    return replace(experiment, event=event, more_settings=settings, sensors=sensors, tick=_TICK, timestep=0.02)


def satellite(rng: np.random.Generator) -> Experiment:
    """A satellite slews on four reaction wheels, and finds its inertia from a gyro and a star tracker."""
    wheels = "".join(robots.wheel(f"wheel{index}", axis) for index, axis in enumerate(_WHEEL_AXES, 1))
    rates = rng.uniform(0.02, 0.08, (2, 4))
    phases = rng.uniform(0, 2 * np.pi, (2, 4))

    def motion(times: Array) -> Array:
        swing = 30 / rates * np.sin(rates * times[:, None, None] + phases)
        return _WHEEL_SPEEDS * times[:, None] + swing.sum(axis=1)

    sensors = replace(_SENSORS, joint_position_noise=0.02, joint_velocity_noise=0.05)
    guess = {"base": wrong_guess(rng, _BUS)}
    planning = {"plan.wheels": [f"wheel{index}_joint" for index in range(1, 5)], "plan.imu_rate": sensors.imu_rate}
    urdf = robots.bus(_BUS, wheels)
    experiment = Experiment(urdf, ["base"], motion, 400.0, guess=guess, sensors=sensors, more_settings=planning)
    return _in_orbit(rng, replace(experiment, angular_velocity=rng.normal(0, 1e-3, 3)))


def soft_servicer(rng: np.random.Generator) -> Experiment:
    """A servicer in orbit moves its target slowly. Its two panels and its fuel sway, and its URDF holds them still."""
    swinging = sines(rng, robots.SERVICER_HOME, amplitude=0.3)
    panel_rate, fuel_rate = 2 * np.pi * rng.uniform([0.3, 0.1], [0.5, 0.2])
    parts = "".join([robots.panel("left", 1.0), robots.panel("right", -1.0), robots.fuel(_FUEL_MASS)])
    springs = {
        f"{name}_hinge": Spring(
            robots.PANEL_MOMENT * panel_rate**2, 0.02 * robots.PANEL_MOMENT * panel_rate, rng.normal(0, 1e-3)
        )
        for name in ("left", "right")
    }
    springs["fuel_slide"] = Spring(_FUEL_MASS * fuel_rate**2, 0.04 * _FUEL_MASS * fuel_rate, rng.normal(0, 5e-3))
    experiment = Experiment(
        robots.servicer().replace("</robot>", parts + "</robot>"),
        ["target"],
        lambda times: swinging(times / 15),
        duration=180.0,
        truth={"target": random_target(rng)},
        guess={"target": box(20, (0, 0, 0), [0.5] * 3)},
        sensors=_SENSORS,
        angular_velocity=rng.normal(0, 3e-4, 3),
        springs=springs,
    )
    return _in_orbit(rng, experiment)


SPACECRAFT = {"satellite": satellite, "soft-servicer": soft_servicer}
