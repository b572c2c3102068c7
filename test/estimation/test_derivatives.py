"""One finite-difference check over every sensor, effector and mass model that is registered."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from rig import record
from scipy.spatial.transform import Rotation

from spaceid_ros.devices.attitude import AttitudeSample
from spaceid_ros.devices.magnetometer import MagneticFieldSample
from spaceid_ros.devices.magnetorquers import DipoleSample, NetDipoleSample
from spaceid_ros.devices.odometry import PoseSample
from spaceid_ros.devices.thrusters import ThrustSample, WrenchSample
from spaceid_ros.estimation.components.effectors import EFFECTORS
from spaceid_ros.estimation.components.mass import MASS_MODELS
from spaceid_ros.estimation.components.sensors import SENSORS
from spaceid_ros.estimation.running.estimator import Estimator
from spaceid_ros.estimation.running.window import appended
from spaceid_ros.estimation.solver.linearisation import linearise
from spaceid_ros.estimation.work import done
from spaceid_ros.model.spatial import exp
from spaceid_ros.sim.experiment import Watched
from spaceid_ros.sim.scenarios import draw
from spaceid_ros.sim.sensors import SensorSuite

ORBIT = {"orbit__position": [7e6, 0, 0], "orbit__velocity": [0, 7000, 3000], "orbit__epoch": 900.0}
SETUPS = {
    "every sensor": {"attitude__topic": "attitude"},
    "table": {"table__enabled": True, "imu__acceleration_noise": None, "odometry__twist_frame": "world"},
    "orbiting frame": {"orbit__rate": 0.01, "camera__topic": ""},
    "orbit": {"attitude__topic": "attitude", "odometry__topic": "", "camera__topic": "", **ORBIT},
    "bearing": {
        "bearing__enabled": True,
        "attitude__topic": "attitude",
        "odometry__topic": "",
        "camera__topic": "",
        "imu__acceleration_noise": None,
    },
    "magnetic": {"magnetometer__topic": "field", "magnetorquers__topic": "rods", "camera__topic": ""},
    "soft": {"modes__frequencies": [0.4], "camera__topic": "", "tolerance__level": 0},
}
STEP = 1e-4
# Magnetic variables and readings, in units in which they are of the size of the others.
TESLA = 3e-5
MAGNETIC = {
    "field": TESLA,
    "field_rate": TESLA,
    "magnetometer_bias": TESLA,
    "magnetometer_bias_walk": TESLA,
    "dipole": 1e5,
}
MAGNETIC |= {f"{link}.{name}": TESLA / 1e5 for link in ("link2", "link3") for name in ("field", "field_after_step")}
SIZES = {"momentum": 100.0, "spent_impulse": 100.0, "inertials": 100.0, "propellant_use": 0.01}


def field(pose):
    return Rotation.from_quat(pose.xyzw).inv().apply([2e-5, -3e-5, 1e-5]).tolist()


@cache
def recording():
    suite = SensorSuite(camera_rate=10, acceleration_noise=1e-3, imu_link="link1")
    watched = Watched((4, 1, 0), (0.01, 0, 0), (0.02, 0.01, -0.03))
    thrusters = draw("base-and-target", 0).thrusters[:3:2]
    experiment = replace(draw("base-and-target", 0), duration=3.0, sensors=suite, watched=watched, built=1.0)
    firing = {"thrusters": thrusters, "firing": lambda time: np.array([10.0 * (time > 2.09), 6.0])}
    with_attitude = record(replace(experiment, **firing)).changed(
        PoseSample,
        lambda s: [s, AttitudeSample(s.stamp, "base", s.xyzw), MagneticFieldSample(s.stamp, "link1", field(s))],
    )
    return with_attitude.changed(
        ThrustSample,
        lambda s: [
            s,
            WrenchSample(s.stamp, "link2", s.thrust[:1] * 3, [1, 2, 3]),
            DipoleSample(s.stamp, ["link3"], [2e4 * s.thrust[0] + 1e5]),
            NetDipoleSample(s.stamp, "link2", [-1e4 * s.thrust[0], 5e4, 8e4]),
        ],
    )


def window_of(setup):
    estimator = Estimator(
        recording().robot().with_values(recording().truth), recording().settings(**SETUPS[setup]), False
    )
    for sample in recording().samples:
        estimator.add(sample)
    window = appended(estimator.stage.solution, estimator.feed.take(everything=True))
    return window, window.batch.part(4, 5)


def test_the_setups_use_every_component():
    used = {type(component) for setup in SETUPS for component in window_of(setup)[0].problem.components}
    assert used >= {*SENSORS, *EFFECTORS, *MASS_MODELS}


@pytest.mark.parametrize("setup", SETUPS)
def test_every_derivative_matches_finite_differences(setup):
    window, batch = window_of(setup)
    problem, rng = window.problem, np.random.default_rng(0)
    width = problem.state_count + problem.constant_count
    tolerances = np.array(
        [bool(each.group) and not each.always_grows for each in problem.constants for _ in each.labels]
    )
    constants = problem.nominal + tolerances * problem.prior_sigma * rng.standard_normal(problem.constant_count)
    if "drag" in problem.place:
        constants[problem.place["drag"]] = 0.01
    if "bearing_drag" in problem.place:  # and a weight that turns so heavy an arm no faster than its joints do
        constants[problem.place["bearing_drag"]] = 0.01
        constants[problem.place["bearing_gravity"]] = 0.002, 0.001, -0.01
    for each in (each for each in problem.constants if each.name in MAGNETIC):
        constants[problem.place[each.name]] = 0.3 * MAGNETIC[each.name] * rng.standard_normal(len(each))
    units = np.concatenate([np.full(len(each), MAGNETIC.get(each.name, 1.0)) for each in problem.states])
    knots = np.where(batch.knots == 0, 0.003 * units * rng.standard_normal(batch.knots.shape), batch.knots)

    def linearised(step):
        moved = replace(batch, knots=problem.plus(knots, step[None, : problem.state_count]))
        point = constants + step[problem.state_count :]
        return done(linearise(moved, moved.trajectory(problem, point), window.prior.about(point)))

    readings = dict(batch.span.readings)
    for name, each in linearised(np.zeros(width)).residuals.items():  # a rotation's derivative is exact at zero error
        value = readings[name].value
        if value.ndim == 3:
            exact = value @ exp(-each.error) if name == "attitude" else exp(-each.error) @ value
            readings[name] = replace(readings[name], value=exact)
    batch = replace(batch, span=replace(batch.span, readings=readings))
    here = linearised(np.zeros(width))
    assert set(here.residuals) == set(readings) and len(batch.span.firings) == 3 + 2 * (setup == "magnetic")
    wrong = []
    for variable in (*problem.states, *problem.constants):  # along a random direction in each
        direction = np.zeros(width)
        size = MAGNETIC.get(variable.name) or SIZES.get(variable.name.rpartition(".")[2], 1.0)
        direction[problem.column[variable.name]] = size * rng.standard_normal(len(variable))
        up, down = linearised(STEP * direction), linearised(-STEP * direction)
        pairs = {"end": (problem.minus(up.end, down.end), here.transitions.jacobians[0] @ direction)}
        for name, jacobian in here.jacobians.items():
            pairs[name] = down.residuals[name].error - up.residuals[name].error, jacobian @ direction
        for name, (difference, analytic) in pairs.items():
            unit = {"end": units, "magnetic_field": TESLA}.get(name, 1.0)
            numeric, analytic = difference / (2 * STEP) / unit, analytic / unit
            if abs(numeric - analytic).max() > 3e-3 * abs(numeric).max() + 2e-6:
                wrong.append((variable.name, name))
    assert not wrong
