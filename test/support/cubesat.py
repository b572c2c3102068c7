"""A CubeSat that turns on its magnetorquers, from Euler's equation and SciPy's integrator."""

from functools import cache

import numpy as np
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from spaceid_ros.api import DipoleSample, ImuSample, MagneticFieldSample
from spaceid_ros.signals.samples import SECOND

INERTIA = np.array([[0.042, 0.001, -0.002], [0.001, 0.035, 0.0005], [-0.002, 0.0005, 0.012]])  # kg m²
DIPOLE = np.array([0.02, -0.03, 0.01])  # A m²: its own
OFFSET = np.array([1e-6, -6e-7, 4e-7])  # T: the magnetometer's
RODS = ["rod_x", "rod_y", "rod_z"]
START, SECONDS, HOLD = 1000 * SECOND, 200, 10  # each command holds for so many seconds
URDF = (
    '<robot name="cubesat"><link name="base"><inertial><mass value="4"/><inertia ixx=".03" iyy=".03" izz=".03"/>'
    "</inertial></link>"
    + "".join(
        f'<link name="{name}"/><joint name="{name}_mount" type="fixed"><parent link="base"/><child link="{name}"/>'
        f'<origin rpy="{rpy}"/></joint>'
        for name, rpy in zip(RODS, (f"0 {np.pi / 2} 0", f"{-np.pi / 2} 0 0", "0 0 0"), strict=True)
    )
    + "</robot>"
)
SETTINGS = {"identify": ["base"], "imu.topic": "imu", "magnetometer.topic": "field", "magnetorquers.topic": "rods"}


def earth_field(time):
    """That of a dipole, along a polar orbit."""
    angle = 0.7 + 2.2e-3 * time
    return 2.3e-5 * np.array([-1.5 * np.sin(angle), 0.2, 1.5 * np.cos(angle) - 0.5])


@cache
def flight():
    """Return the rates and the fields as they are read, and the commands, once a second."""

    def slope(time, state, dipole):
        rate, axes = state[:3], state[3:].reshape(3, 3)
        torque = np.cross(dipole, earth_field(time) @ axes) - np.cross(rate, INERTIA @ rate)
        return np.r_[np.linalg.solve(INERTIA, torque), np.cross(axes, rate).ravel()]

    rng = np.random.default_rng(0)
    commands = rng.uniform(-0.2, 0.2, (SECONDS // HOLD, 3))
    states = [np.r_[0.03, -0.02, 0.025, Rotation.from_rotvec([0.3, 1.0, -0.5]).as_matrix().ravel()]]
    for index, command in enumerate(commands):
        times = HOLD * index + np.arange(HOLD + 1)
        run = solve_ivp(
            slope, times[[0, -1]], states[-1], t_eval=times, args=(command + DIPOLE,), rtol=1e-8, atol=1e-10
        )
        states += list(run.y.T[1:])
    states = np.array(states[:-1])
    fields = np.array([earth_field(time) @ state[3:].reshape(3, 3) for time, state in enumerate(states)])
    rates = states[:, :3] + rng.normal(0, 5e-5, fields.shape)
    return rates, fields + OFFSET + rng.normal(0, 1e-7, fields.shape), commands.repeat(HOLD, axis=0)


def samples(rates, fields, commands):
    for second, (rate, field, command) in enumerate(
        zip(rates.tolist(), fields.tolist(), commands.tolist(), strict=True)
    ):
        stamp = START + second * SECOND
        yield DipoleSample(stamp, RODS, command)
        yield ImuSample(stamp, "base", rate, [0.0, 0.0, 0.0])
        yield MagneticFieldSample(stamp, "base", field)


def check(estimate, within):
    """The inertia and the own dipole are close, true to their sigmas, and determined."""
    assert estimate.status == "ok", estimate.causes
    errors, sigmas = abs(estimate.system.value[4:] - INERTIA[np.triu_indices(3)]), estimate.system.sigma[4:]
    assert errors.max() < within * INERTIA.max() and (errors < 4 * sigmas).all() and sigmas.max() < 0.06 * INERTIA.max()
    dipole, sigmas = np.array([estimate.extras[f"dipole.{axis}"] for axis in "xyz"]).T
    assert (abs(dipole - DIPOLE) < 4 * sigmas).all() and sigmas.max() < 0.005
