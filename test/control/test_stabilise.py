"""Survey and rest with real actuators and a biased gyro."""

from dataclasses import replace

import numpy as np
import pytest
from capture_loops import already_holding, fixed_model, run_until, tell_the_truth, without_shapes

from spaceid_ros.control.actuators.thrusters import Pulses
from spaceid_ros.control.tasks.rest import RestCheck
from spaceid_ros.devices.joints import JointSample
from spaceid_ros.sim.capture.scenes import servicer_scene

SCENE = without_shapes(servicer_scene(3))
REST = 4e-4  # rad/s, the default


def assert_at_rest(loop):
    loop.controller.start_stabilising()
    outcome = loop.run()
    assert outcome.reason == "at_rest", outcome
    run_until(loop, loop.time + 1)
    assert max(loop.world.rates()) < 1.5 * REST


def test_valves_with_a_least_thrust_come_to_rest():
    loop = already_holding(replace(SCENE, min_thrust=2.0))
    advance, commands = loop.world.advance, []
    loop.world.advance = lambda velocity, thrust: (commands.extend(thrust), advance(velocity, thrust))
    assert_at_rest(loop)
    assert min(filter(None, commands)) >= 2.0 and loop.world.impulse < 80


def test_a_plans_weak_thrust_is_given_as_pulses():
    pulses = Pulses(fixed_model(replace(SCENE, min_thrust=2.0)).controller.thrusters)
    wanted = np.r_[0.5, 3.0, np.zeros(10)]
    commands = np.array([pulses.step(wanted, 0.02) for _ in range(1000)])
    assert commands.mean(axis=0) == pytest.approx(wanted, abs=0.02) and commands[commands > 0].min() >= 2.0


def test_backlash_and_lag_waste_no_propellant():
    loop = already_holding(replace(SCENE, backlash=np.radians(0.05), servo_delay=0.14))
    tell_the_truth(loop, 3)
    assert_at_rest(loop)
    assert loop.world.impulse < 30 and loop.time < 40


def test_a_load_that_is_not_known_slows_the_detumbling_little():
    loop = already_holding(SCENE)
    assert_at_rest(loop)
    assert loop.time < 25


def test_a_light_load_that_is_not_known_is_not_overdriven():
    values = SCENE.target_values * np.r_[0.01, 1, 1, 1, [0.01] * 6]
    loop = already_holding(replace(SCENE, target_values=values, min_thrust=1.0), momentum=(0.5, -1, 1))
    assert_at_rest(loop)
    assert loop.world.impulse < 25


def test_odometry_shows_the_gyros_bias_and_without_it_rest_is_not_claimed():
    biased = replace(SCENE.sensors, gyro_bias=2e-3)
    assert_at_rest(already_holding(replace(SCENE, sensors=biased)))
    loop = already_holding(replace(SCENE, sensors=replace(biased, odometry_rate=0)))
    loop.controller.start_stabilising()
    outcome = loop.run()
    assert outcome.reason == "rest_unconfirmed" and "bias" in outcome.message
    assert loop.world.rates()[0] > 2 * REST


def test_on_a_table_only_the_turn_about_z_counts_and_a_swing_is_no_rest():
    loop, states = fixed_model(SCENE), []
    loop.controller.start_stabilising()
    step = loop.controller.task.step
    loop.controller.task.step = lambda state: (states.append(state), step(state))[1]
    run_until(loop, 0.1)
    still = replace(states[-1], joint_rates=np.zeros(6))

    def comes_to_rest(planar, rate):
        check = RestCheck(REST, planar, lambda: 0.0, lambda _: 0.0)
        return any(check.step(replace(still, base_rate=np.array(rate(0.02 * n))), True) for n in range(400))

    assert comes_to_rest(True, lambda _: [2e-3, 0, 0]) and not comes_to_rest(False, lambda _: [2e-3, 0, 0])
    assert not comes_to_rest(True, lambda time: [0, 0, 1.5e-3 * np.sin(2 * np.pi * time)])


@pytest.mark.parametrize("limit", [0.04, 0.1])
def test_the_survey_keeps_to_the_bases_rate_with_an_unknown_load(limit):
    loop = already_holding(replace(SCENE, servo_delay=0.1), settings={"plan.max_base_rate": limit})
    rates = []
    loop.controller.start_survey(12.0)
    assert loop.run(lambda _: rates.append(loop.world.rates()[0])).reason == "finished"
    assert 0.7 * limit < max(rates) < limit


def test_a_wheel_that_someone_else_spins_keeps_its_momentum_and_needs_no_position():
    wheel = """<link name="wheel"><inertial><mass value="5"/>
        <inertia ixx="0.05" ixy="0" ixz="0" iyy="0.05" iyz="0" izz="0.1"/></inertial></link>
        <joint name="spin" type="continuous"><parent link="base"/><child link="wheel"/><axis xyz="0 0 1"/></joint>"""
    scene = replace(SCENE, urdf=SCENE.urdf.replace("</robot>", wheel + "</robot>"), home=(*SCENE.home, 0.0))
    loop = fixed_model(scene)
    world, controller, thrust = loop.world, loop.controller, np.zeros(12)
    world.camera_works = False
    for tick in range(2000):
        for sample in world.read():
            if isinstance(sample, JointSample):
                sample = sample._replace(position=[*sample.position[:6], np.nan])
            controller.add(sample, world.stamp)
        if tick == 50:
            controller.start_stabilising()
        if controller.outcome:
            break
        command = controller.step(world.stamp)
        velocity, thrust = (command.velocity, command.thrust) if command else (np.zeros(6), thrust)
        world.advance(np.r_[velocity, 30.0], thrust)
    assert controller.outcome.reason == "at_rest" and world.rates()[0] < REST
    assert world.plant.momentum()[2] @ world.plant.link("base").rotation[:, 2] == pytest.approx(3.0, abs=0.15)
