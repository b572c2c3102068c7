"""The robots whose speed is measured. Each is built with the usual errors, and moves for a minute."""

from dataclasses import replace

import numpy as np

from spaceid_ros.sim.experiment import Experiment
from spaceid_ros.sim.plant import Plant
from spaceid_ros.sim.scenarios import draw


def built() -> Experiment:
    """The demo's servicer, which holds an unknown target."""
    return replace(draw("target", 0), built=1.0)


def soft() -> Experiment:
    """The same with two panels and fuel, which sway where the URDF holds them still."""
    swaying = draw("soft-servicer", 0)
    return replace(built(), urdf=swaying.urdf, springs=swaying.springs)


def on_a_table() -> Experiment:
    """The same on an air table that is not quite flat, with a drag that varies."""

    def table(plant: Plant, time: float) -> None:
        base = plant.link("base")
        plant.model.opt.gravity = 9.81 * np.array([1e-4 * np.sin(3 * base.position[1] + 0.2 * time), 2e-4, -1])
        plant.push("base", -(5 + 3 * np.sin(time / 3)) * base.linear_velocity, -6.0 * base.angular_velocity)

    return replace(built(), planar=True, event=table, angular_velocity=(0, 0, 0.03))


def at_rates(experiment: Experiment, hertz: float, odometry_hertz: float) -> Experiment:
    """The same experiment with the gyro and the joints at a rate of 100 Hz or more."""
    sensors = replace(experiment.sensors, imu_rate=hertz, joint_rate=hertz, odometry_rate=odometry_hertz)
    return replace(experiment, sensors=sensors, tick=1 / hertz, timestep=1 / hertz)
