"""Satellites flown in Basilisk, so that wheels, rods and gravity are checked by an engine that we did not write."""

from functools import cache

import cubesat
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from spaceid_ros.devices.attitude import AttitudeSample
from spaceid_ros.devices.imu import ImuSample
from spaceid_ros.devices.joints import JointSample
from spaceid_ros.devices.magnetometer import MagneticFieldSample
from spaceid_ros.devices.magnetorquers import DipoleSample
from spaceid_ros.estimation.running.recording import identify
from spaceid_ros.model.urdf import parse_urdf
from spaceid_ros.settings import parse_settings
from spaceid_ros.signals.samples import SECOND

pytest.importorskip("Basilisk")
from Basilisk.architecture import messaging
from Basilisk.simulation import (
    GravityGradientEffector,
    MtbEffector,
    magneticFieldCenteredDipole,
    magnetometer,
    reactionWheelStateEffector,
    spacecraft,
)
from Basilisk.utilities import SimulationBaseClass, simIncludeGravBody, simIncludeRW

INERTIA = np.array([[900.0, 25.0, -40.0], [25.0, 650.0, 30.0], [-40.0, 30.0, 350.0]])  # kg m², wheels included
AXES = np.eye(3)
ROTOR = 0.05  # kg m² about its axis
POSITION, VELOCITY = [6.9e6, 0.0, 0.0], [0.0, 6500.0, 4700.0]  # the perigee of an orbit with e = 0.11
SECONDS, STEP = 600, SECOND // 10
START = 500 * SECOND


def in_orbit(mass, inertia, rate):
    """Return a simulation, and a spacecraft in it that feels the Earth's gravity gradient."""
    simulation = SimulationBaseClass.SimBaseClass()
    simulation.CreateNewProcess("process").addTask(simulation.CreateNewTask("task", STEP))
    craft = spacecraft.Spacecraft()
    craft.ModelTag = "craft"
    craft.hub.mHub = mass
    craft.hub.IHubPntBc_B = inertia.tolist()
    craft.hub.r_CN_NInit, craft.hub.v_CN_NInit = POSITION, VELOCITY
    craft.hub.sigma_BNInit, craft.hub.omega_BN_BInit = [0.2, -0.1, 0.3], rate
    gravity = simIncludeGravBody.gravBodyFactory()
    earth = gravity.createEarth()
    earth.isCentralBody = True
    gravity.addBodiesTo(craft)
    gradient = GravityGradientEffector.GravityGradientEffector()
    gradient.addPlanetName(earth.planetName)
    craft.addDynamicEffector(gradient)
    return simulation, craft, gradient, gravity


@cache
def flown():
    """Return the attitude, rate and wheel speeds, once a second. Each wheel's torque jumps every 20 s."""
    simulation, craft, gradient, _gravity = in_orbit(750.0, INERTIA, [1e-3, -5e-4, 8e-4])
    factory = simIncludeRW.rwFactory()
    for axis, rpm in zip(AXES, (300.0, -200.0, 100.0), strict=True):
        factory.create("custom", axis.tolist(), Js=ROTOR, Omega=rpm, Omega_max=6000.0, u_max=1.0)
    wheels = reactionWheelStateEffector.ReactionWheelStateEffector()
    factory.addToSpacecraft("wheels", wheels, craft)
    command = messaging.ArrayMotorTorqueMsg()
    wheels.rwMotorCmdInMsg.subscribeTo(command)
    states, speeds = craft.scStateOutMsg.recorder(SECOND), wheels.rwSpeedOutMsg.recorder(SECOND)
    for priority, model in ((3, craft), (2, wheels), (1, gradient), (0, states), (0, speeds)):
        simulation.AddModelToTask("task", model, priority)
    rng = np.random.default_rng(0)
    torques = np.diff(rng.normal(0, 0.03, (SECONDS // 20 + 1, 3)), axis=0)
    command.write(messaging.ArrayMotorTorqueMsgPayload())
    simulation.InitializeSimulation()
    for index, torque in enumerate(torques, 1):
        command.write(messaging.ArrayMotorTorqueMsgPayload(motorTorque=torque.tolist()))
        simulation.ConfigureStopTime(20 * index * SECOND)
        simulation.ExecuteSimulation()
    return Rotation.from_mrp(states.sigma_BN), np.array(states.omega_BN_B), np.array(speeds.wheelSpeeds)[:, :3]


def telemetry():
    rng = np.random.default_rng(1)
    names = [f"spin{index}" for index in range(3)]
    for second, (attitude, rate, speeds) in enumerate(zip(*flown(), strict=True)):
        stamp = START + second * SECOND
        seen = attitude * Rotation.from_rotvec(rng.normal(0, 2e-5, 3))
        yield second * SECOND, JointSample(stamp, names, [], (speeds + rng.normal(0, 1e-3, 3)).tolist())
        yield second * SECOND, ImuSample(stamp, "bus", (rate + rng.normal(0, 2e-6, 3)).tolist(), [0, 0, 0])
        yield second * SECOND, AttitudeSample(stamp, "bus", seen.as_quat().tolist())


def identified(**more):
    parts = '<link name="bus"><inertial><mass value="700"/><inertia ixx="500" iyy="500" izz="500"/></inertial></link>'
    for index, axis in enumerate(AXES):
        xx, yy, zz = ROTOR / 2 * (1 + axis)
        parts += f"""<link name="wheel{index}">
          <inertial><mass value="5"/><inertia ixx="{xx}" iyy="{yy}" izz="{zz}"/></inertial></link>
        <joint name="spin{index}" type="continuous">
          <parent link="bus"/><child link="wheel{index}"/><axis xyz="{" ".join(map(str, axis))}"/></joint>"""
    settings = {
        "identify": ["bus"],
        "imu": {"topic": "imu", "noise": 2e-6, "bias": 1e-6},
        "attitude": {"topic": "attitude", "noise": 2e-5, "boresight_noise": 2e-5},
        "joints": {"topic": "joints", "velocity_noise": 1e-3},
        "tolerance": {"level": 0.0},
        **more,
    }
    return identify(parse_urdf(f'<robot name="craft">{parts}</robot>'), parse_settings(settings), telemetry).estimate


def test_the_inertia_is_right_with_the_gravity_gradient_and_not_without():
    estimate = identified(orbit={"position": POSITION, "velocity": VELOCITY, "epoch": START / SECOND})
    errors = abs(estimate.system.value[4:] - INERTIA[np.triu_indices(3)])
    assert estimate.status == "ok", estimate.causes
    assert errors.max() < 5e-4 * INERTIA.max() and (errors < 4 * estimate.system.sigma[4:]).all()
    blind = identified()
    assert blind.status == "misfit" or blind.system.sigma[4:].max() > 2 * estimate.system.sigma[4:].max()


@cache
def flown_on_rods():
    """Return the attitude, rate, field and commands, once a second. A fourth rod stands for the own dipole."""
    simulation, craft, gradient, _gravity = in_orbit(4.0, cubesat.INERTIA, [0.03, -0.02, 0.025])
    field = magneticFieldCenteredDipole.MagneticFieldCenteredDipole()
    field.g10, field.g11, field.h11, field.planetRadius = -30926e-9, -2318e-9, 5817e-9, 6371.2e3
    field.addSpacecraftToModel(craft.scStateOutMsg)
    sensor = magnetometer.Magnetometer()
    sensor.stateInMsg.subscribeTo(craft.scStateOutMsg)
    sensor.magInMsg.subscribeTo(field.envOutMsgs[0])
    own = np.linalg.norm(cubesat.DIPOLE)
    axes = np.column_stack([*AXES, cubesat.DIPOLE / own])
    layout = messaging.MTBArrayConfigMsgPayload(numMTB=4, GtMatrix_B=axes.ravel().tolist(), maxMtbDipoles=[1.0] * 4)
    layout, command = messaging.MTBArrayConfigMsg().write(layout), messaging.MTBCmdMsg()
    rods = MtbEffector.MtbEffector()
    rods.mtbParamsInMsg.subscribeTo(layout)
    rods.mtbCmdInMsg.subscribeTo(command)
    rods.magInMsg.subscribeTo(field.envOutMsgs[0])
    craft.addDynamicEffector(rods)
    states, fields = craft.scStateOutMsg.recorder(SECOND), sensor.tamDataOutMsg.recorder(SECOND)
    for priority, model in ((4, craft), (3, field), (2, sensor), (2, rods), (1, gradient), (0, states), (0, fields)):
        simulation.AddModelToTask("task", model, priority)
    commands = np.random.default_rng(0).uniform(-0.2, 0.2, (20, 3))
    command.write(messaging.MTBCmdMsgPayload())
    simulation.InitializeSimulation()
    for index, dipoles in enumerate(commands, 1):
        command.write(messaging.MTBCmdMsgPayload(mtbDipoleCmds=[*dipoles, own]))
        simulation.ConfigureStopTime(15 * index * SECOND)
        simulation.ExecuteSimulation()
    return Rotation.from_mrp(states.sigma_BN), np.array(states.omega_BN_B), fields.tam_S, commands.repeat(15, axis=0)


@pytest.mark.parametrize(
    "motion",
    [
        {"imu.topic": "imu"},
        {"attitude.topic": "attitude", "orbit": {"position": POSITION, "velocity": VELOCITY, "epoch": START / SECOND}},
    ],
    ids=["gyro", "star tracker and orbit"],
)
def test_magnetorquers_give_the_inertia_and_the_own_dipole(motion):
    def telemetry():
        rng = np.random.default_rng(1)
        for second, (attitude, rate, field, dipoles) in enumerate(zip(*flown_on_rods(), strict=False)):
            stamp = START + second * SECOND
            seen = attitude * Rotation.from_rotvec(rng.normal(0, 1e-4, 3))
            yield second * SECOND, ImuSample(stamp, "", (rate + rng.normal(0, 2e-5, 3)).tolist(), [0, 0, 0])
            yield second * SECOND, AttitudeSample(stamp, "", seen.as_quat().tolist())
            yield second * SECOND, MagneticFieldSample(stamp, "", (field + 8e-7 + rng.normal(0, 5e-8, 3)).tolist())
            yield second * SECOND, DipoleSample(stamp, cubesat.RODS, dipoles.tolist())

    settings = parse_settings({**cubesat.SETTINGS, "imu.topic": "", "tolerance.level": 0, **motion})
    estimate = identify(parse_urdf(cubesat.URDF), settings, telemetry).estimate
    cubesat.check(estimate, within=0.01)
