"""The controller's parts, each against MuJoCo, a closed form or an independent solver."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from spaceid_ros.control.actuators.thrusters import Thrusters
from spaceid_ros.control.constraints.limits import JointLimits
from spaceid_ros.control.constraints.step import bounded_rates
from spaceid_ros.control.floating import FloatingModel
from spaceid_ros.control.state.sensing import Joints
from spaceid_ros.control.state.tuning import SelfTuning, weighed
from spaceid_ros.estimation.results.estimate import BodyEstimate
from spaceid_ros.model import inertial
from spaceid_ros.model.urdf import parse_urdf
from spaceid_ros.settings import Settings
from spaceid_ros.signals.samples import SECOND
from spaceid_ros.sim import robots
from spaceid_ros.sim.draws import box, random_target
from spaceid_ros.sim.plant import Plant

SERVICER = parse_urdf(robots.servicer())
SLIDING = robots.zhang().replace('name="joint3" type="revolute"', 'name="joint3" type="prismatic"')
LOAD = box(500, (0.6, 0.1, 0), (1, 1.2, 0.9))


def estimate(values, relative_sigma):
    return BodyEstimate(values, np.diag((relative_sigma * inertial.sizes(values)) ** 2), np.ones(10), np.ones(10))


@pytest.mark.parametrize("urdf", [robots.servicer(), robots.li(), robots.ning(), SLIDING], ids=range(4))
def test_generalised_jacobian_gives_mujocos_hand_twist_with_momentum(urdf):
    rng, robot = np.random.default_rng(0), parse_urdf(urdf)
    load, (q, v), rate = random_target(rng), rng.normal(size=(2, len(robot.joints))), rng.normal(size=3)
    plant, model = Plant(urdf, {"target": load}), FloatingModel(robot, "target")
    plant.place(q, v, angular_velocity=rate, linear_velocity=(1, 2, 3))
    model.set_parameters(model.parameters_with({"target": inertial.to_linear(load)}))
    model.place(q)
    posture, hand, (centre, linear, angular) = model.posture(), plant.link("target"), plant.momentum()
    jacobian, drift = posture.generalised_jacobian(angular)
    twist = np.r_[hand.linear_velocity - linear / posture.mass, hand.angular_velocity]
    assert_allclose(jacobian @ v + drift, twist, atol=1e-5)
    assert_allclose(posture.momentum(rate, v), angular, rtol=1e-5)
    assert_allclose(posture.hand_position, hand.position - centre, atol=1e-9)
    assert_allclose(model.centre_basis() @ model.centre_weights, centre, atol=1e-9)


def test_a_mimic_joint_moves_with_its_leader():
    mimic = '<child link="link3"/><mimic joint="joint2" multiplier="-2" offset="0.1"/>'
    geared = FloatingModel(parse_urdf(robots.servicer().replace('<child link="link3"/>', mimic)), "hand")
    plain = FloatingModel(SERVICER, "hand")
    geared.place(np.array([0.1, 0.2, 0.3, 0.4, 0.5]))
    plain.place(np.array([0.1, 0.2, -0.3, 0.3, 0.4, 0.5]))
    tied, apart = geared.posture().body_jacobians, plain.posture().body_jacobians
    assert_allclose(tied[..., 1], apart[..., 1:3] @ [1, -2], atol=1e-12)


def test_bounded_rates_are_the_constrained_optimum():
    rng = np.random.default_rng(1)
    jacobian, wanted, limit = rng.normal(size=(6, 7)), 3 * rng.normal(size=6), np.full(7, 0.5)

    def cost(x):
        return np.sum((jacobian @ x - wanted) ** 2) + 0.01 * x @ x

    best = minimize(cost, np.zeros(7), bounds=[(-0.5, 0.5)] * 7, tol=1e-14).x
    assert np.isclose(abs(best), 0.5).any()
    assert_allclose(bounded_rates(jacobian, wanted, 0.1, -limit, limit), best, atol=1e-4)


def test_a_joint_driven_at_its_limit_stops_short_of_it_despite_a_slow_servo():
    limits, path, speeds = JointLimits(SERVICER, Settings()), [np.zeros(6)] * 8, [np.zeros(6)]
    for _ in range(600):
        speeds.append(limits.rate_bounds(path[-8], speeds[-1], 0.02)[1])
        path.append(path[-1] + 0.02 * speeds[-1])
    assert (path[-1] <= limits.upper).all() and (path[-1] > limits.upper - 0.02).all()
    assert 0.48 < np.max(speeds) <= 0.5 and abs(np.diff(speeds, axis=0)).max() <= 0.5 * 0.02 + 1e-12


def test_thrusters_give_the_wanted_wrench_in_mujoco_and_keep_their_limit():
    model, plant = FloatingModel(SERVICER, "hand"), Plant(robots.servicer(), thrusters=robots.THRUSTERS)
    thrusters, wanted = Thrusters(model, robots.THRUSTERS, 10.0), np.array([1, -2, 0.5, 2, 1, -3])
    model.place(np.zeros(6))
    wrench_map = thrusters.wrench_map(model.posture().centre)
    plant.fire(thrusters.allocate(wrench_map, wanted))
    plant.step(0.01)
    assert_allclose(np.concatenate(plant.momentum()[1:]) / 0.01, wanted, atol=0.01)
    saturated = thrusters.allocate(wrench_map, 100 * wanted)
    assert saturated.min() >= 0 and saturated.max() == pytest.approx(10)
    assert_allclose(np.cross((wrench_map @ saturated)[3:], wanted[3:]), 0, atol=0.1)


def test_an_estimate_is_taken_up_as_far_as_its_covariance_warrants():
    urdf = LOAD * np.r_[0.8, np.ones(9)]
    masses = [weighed(urdf, estimate(LOAD, sigma), 0.3)[0] for sigma in (1e-4, 0.24, 100.0)]
    assert_allclose(masses, [500, 450, 400], atol=0.01)  # equal sigmas of 120 kg meet half way


@pytest.mark.parametrize("urdf", [np.zeros(10), box(20, (0, 0, 0), [0.5] * 3)])
def test_only_a_sharp_estimate_overrules_an_empty_or_far_wrong_link(urdf):
    assert weighed(urdf, estimate(LOAD, 0.002), 0.3) == pytest.approx(LOAD, rel=1e-3, abs=0.01)
    assert weighed(urdf, estimate(LOAD, 1.0), 0.3)[0] < urdf[0] + 1


def test_the_model_moves_smoothly_and_leaves_a_misfit_aside():
    model = FloatingModel(SERVICER, "hand")
    tuning, masses = SelfTuning(SERVICER, model, Settings().controller), []
    assert "misfit" in tuning.take_up("misfit", {"target": estimate(LOAD, 1e-3)})
    assert "no link 'other'" in tuning.take_up("ok", {"other": estimate(LOAD, 1e-3)})
    tuning.advance(1.0)
    assert model.mass == SERVICER.mass
    assert tuning.take_up("ok", {"target": estimate(LOAD, 1e-3)}) == ""
    tuning.take_up("misfit", {"target": estimate(2 * LOAD, 1e-3)})
    for _ in range(500):
        masses.append(model.mass)
        tuning.advance(0.02)
    assert np.diff(masses).max() < 10 and model.mass == pytest.approx(SERVICER.mass + 500, abs=0.1)


def test_joints_are_matched_by_name_unwrapped_and_differentiated():
    robot = parse_urdf(robots.servicer().replace('"joint6" type="revolute"', '"joint6" type="continuous"'))
    joints, names = Joints(robot, ["joint1"], SECOND), ["joint6", "stranger", "joint5"]
    for tenth, wrapped in ((0, 3.1), (1, 3.2 - 2 * np.pi)):
        joints.add(tenth * SECOND // 10, names, [wrapped, 9.0, 0.5], [])
        assert tenth or "joint2, joint3, joint4" in joints.fault(0)
        joints.add(tenth * SECOND // 10, ["joint2", "joint3", "joint4"], [0.2, 0.3, 0.4], [0.0, np.nan])
    assert_allclose(joints.at(SECOND // 5), [[0, 0.2, 0.3, 0.4, 0.5, 3.3], [0, 0, 0, 0, 0, 1]], atol=1e-12)
