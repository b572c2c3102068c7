"""The momentum model against Pinocchio, MuJoCo and finite differences."""

import numpy as np
import pinocchio as pin
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from spaceid_ros.estimation.solver.reduced import Reduced
from spaceid_ros.model import inertial, spatial
from spaceid_ros.model.kinematics import Kinematics
from spaceid_ros.model.momentum import Centroidal, momentum_basis, momentum_regressor, terms_of
from spaceid_ros.model.urdf import parse_urdf
from spaceid_ros.sim import robots
from spaceid_ros.sim.draws import random_target
from spaceid_ros.sim.plant import Plant

SLIDING = robots.zhang().replace('name="joint3" type="revolute"', 'name="joint3" type="prismatic"')


def test_rotations_agree_with_scipy():
    vectors = np.r_[np.random.default_rng(0).uniform(-1.8, 1.8, (200, 3)), [[0, 0, 0], [1e-12, 0, 0], [0, 3.14159, 0]]]
    reference = Rotation.from_rotvec(vectors)
    assert_allclose(spatial.exp(vectors), reference.as_matrix(), atol=1e-14)
    assert_allclose(spatial.log(reference.as_matrix()), vectors, atol=1e-12)
    assert_allclose(spatial.from_quaternion(-2 * reference.as_quat()), reference.as_matrix(), atol=1e-14)
    assert_allclose(spatial.from_rpy([0.3, -1, 2]), Rotation.from_euler("xyz", [0.3, -1, 2]).as_matrix(), atol=1e-14)


def test_values_jacobian_matches_finite_differences():
    linear = inertial.to_linear(random_target(np.random.default_rng(1)))
    steps = 1e-4 * np.eye(10)
    numeric = (inertial.to_values(linear + steps) - inertial.to_values(linear - steps)).T / 2e-4
    assert_allclose(inertial.values_jacobian(linear), numeric, atol=1e-8)


@pytest.mark.parametrize("urdf", [robots.servicer(), robots.ning(), robots.xu(), SLIDING], ids=range(4))
def test_regressor_gives_pinocchios_momentum(urdf):
    rng, robot = np.random.default_rng(2), parse_urdf(urdf)
    q, v, twist = (
        rng.normal(size=(1, len(robot.joints))),
        rng.normal(size=(1, len(robot.joints))),
        rng.normal(size=(2, 3)),
    )
    unknown = ["base", robot.joints[2].name.replace("joint", "link")]
    basis = momentum_basis(Kinematics(robot, q, v), unknown)
    ours = momentum_regressor(basis, twist[1:], twist[:1])[0] @ np.r_[(*(robot.links[n].linear for n in unknown), 1)]

    model = pin.buildModelFromXML(urdf, pin.JointModelFreeFlyer())
    order = [robot.joint_index[name] for name in model.names[2:]]
    mass_matrix = pin.crba(model, model.createData(), np.r_[0, 0, 0, 0, 0, 0, 1, q[0, order]])
    assert_allclose(ours, mass_matrix[:6] @ np.r_[twist.ravel(), v[0, order]], rtol=1e-10)


def test_base_rate_and_locked_inertia_match_mujoco():
    rng = np.random.default_rng(3)
    target, (q, v), rate = random_target(rng), rng.normal(size=(2, 6)), rng.normal(size=3)
    plant = Plant(robots.servicer(), {"target": target})
    plant.place(q, v, angular_velocity=rate, linear_velocity=(3, 2, 1))
    basis = momentum_basis(Kinematics(parse_urdf(robots.servicer()), q[None], v[None]), ["target"])
    terms = terms_of(basis, inertial.to_linear(target))
    assert_allclose(Centroidal(terms).angular_velocity(plant.momentum()[2][None])[0], rate, atol=1e-6)
    assert_allclose(inertial.to_values(terms[0, :10]), plant.system_values(), rtol=1e-6)


def test_the_motion_is_linear_in_a_held_bodys_reduced_coordinates():
    rng, reduced = np.random.default_rng(5), Reduced(np.array([685.0]))
    basis = momentum_basis(Kinematics(parse_urdf(robots.servicer()), *rng.normal(size=(2, 1, 6))), ["target"])
    light, heavy = (reduced.of(inertial.to_linear(random_target(rng, mass))) for mass in (20, 900))

    def seen(point):
        body = Centroidal(terms_of(basis, reduced.to_linear(point)))
        return np.r_[body.locked_inertia.ravel(), body.joint_momentum[0], body.centre[0]]

    assert_allclose(seen((light + heavy) / 2), (seen(light) + seen(heavy)) / 2, rtol=1e-9)
    assert reduced.to_linear(heavy)[0] == pytest.approx(900)
    numeric = [(reduced.to_linear(heavy + step) - reduced.to_linear(heavy - step)) / 2e-3 for step in 1e-3 * np.eye(10)]
    assert_allclose(reduced.jacobian(heavy), np.transpose(numeric), atol=1e-6)


@pytest.mark.parametrize("planar", [False, True])
def test_sensitivities_match_finite_differences(planar):
    rng = np.random.default_rng(4)
    kinematics = Kinematics(parse_urdf(robots.servicer()), *rng.normal(size=(2, 1, 6)))
    terms, rate = momentum_basis(kinematics, [])[:, :, 0], rng.normal(size=(1, 3))
    up, down = (Centroidal(terms + sign * 1e-3 * np.eye(16), planar) for sign in (1, -1))
    body = Centroidal(terms, planar)
    assert_allclose(body.momentum_sensitivity(rate)[0], (up.momentum(rate) - down.momentum(rate)).T / 2e-3, atol=1e-8)
    numeric = np.log(up.mean_moment / down.mean_moment)[:10] / 2e-3
    assert_allclose(body.log_moment_sensitivity()[0] @ body.inertia_sensitivity()[0, :, :10], numeric, atol=1e-10)
