"""The closed forms against finite differences of the whole robot."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from spaceid_ros.model import inertial
from spaceid_ros.model.body_partials import BodyPartials
from spaceid_ros.model.kinematics import Kinematics
from spaceid_ros.model.momentum import Centroidal, carried_moments, momentum_basis
from spaceid_ros.model.spatial import exp, transform
from spaceid_ros.model.urdf import parse_urdf
from spaceid_ros.sim import robots

ROBOT = parse_urdf(robots.servicer())
POSITIONS, VELOCITIES = np.random.default_rng(0).normal(size=(2, 5, 6))
RATE = np.random.default_rng(1).normal(size=(5, 3))
INSTANTS, STEP = slice(1, 4), 1e-5


def terms_with(link=None, **changes):
    links = {name: replace(each, **changes) if name == link else each for name, each in ROBOT.links.items()}
    return momentum_basis(Kinematics(replace(ROBOT, links=links), POSITIONS, VELOCITIES), [])[:, :, 0]


def differenced(terms_at, directions):
    def rows(step):
        body = Centroidal(terms_at(step))
        parts = body.centre, body.centre_velocity, body.momentum(RATE), inertial.six_terms(body.locked_inertia)
        return np.column_stack([body.mass, *parts])[INSTANTS].T

    return np.stack([(rows(STEP * each) - rows(-STEP * each)) / (2 * STEP) for each in directions.T], axis=1)


@pytest.fixture
def at():
    return BodyPartials(Kinematics(ROBOT, POSITIONS, VELOCITIES), Centroidal(terms_with()), RATE, INSTANTS, True)


@pytest.mark.parametrize("link", ["base", "link4"])
def test_by_a_links_inertials(at, link):
    directions = np.random.default_rng(2).normal(size=(10, 4))
    numeric = differenced(lambda step: terms_with(link, linear=ROBOT.links[link].linear + step), directions)
    assert_allclose(at.of_link(link, directions), numeric, atol=1e-6, rtol=1e-6)


def test_by_the_joints_origins(at):
    links, axes = ["link1", "link5"], np.random.default_rng(3).normal(size=(2, 3, 6))
    carried = carried_moments(Kinematics(ROBOT, POSITIONS, VELOCITIES))
    found = at.of_joints(links, [carried[link] for link in links], axes)
    for link, own, analytic in zip(links, axes, found, strict=True):

        def moved(step, link=link, own=own):
            offset = transform(exp(own[:, 3:] @ step[3:]), own[:, :3] @ step[:3])
            return terms_with(link, transform_to_parent=ROBOT.links[link].transform_to_parent @ offset)

        assert_allclose(analytic, differenced(moved, np.eye(6)), atol=1e-6, rtol=1e-6)


def test_by_the_momentum_terms(at):
    numeric = differenced(lambda step: terms_with() + step, np.eye(16))
    assert_allclose(at.of_terms(np.eye(16)), numeric, atol=1e-6, rtol=1e-6)
