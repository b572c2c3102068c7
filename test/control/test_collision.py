"""Shapes, distances and dampers, against MuJoCo's own collision model."""

from dataclasses import replace

import numpy as np
import pytest
from capture_loops import already_holding, fixed_model, run_until, still_target_at, without_shapes
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from spaceid_ros.control.constraints.collision.geometry import Geometry
from spaceid_ros.control.constraints.collision.paths import PathCheck
from spaceid_ros.control.constraints.collision.proximity import Proximity
from spaceid_ros.control.constraints.collision.shapes import read_shapes
from spaceid_ros.control.constraints.step import Inequalities, bounded_rates
from spaceid_ros.control.floating import FloatingModel, lines
from spaceid_ros.control.plan import Plan
from spaceid_ros.errors import InputError
from spaceid_ros.model.urdf import parse_urdf
from spaceid_ros.planning.planner import Planner
from spaceid_ros.settings import parse_settings
from spaceid_ros.sim.capture.scenes import servicer_scene, settings_tree

SCENE = servicer_scene(3)
ROBOT = parse_urdf(SCENE.urdf)
GEOMETRY = Geometry(ROBOT, parse_settings(settings_tree(SCENE)))
JOINTS = tuple(ROBOT.joint_index)
TETRAHEDRON = "v 0 0 0\nv 1 0 0\nv 0 1 0\nv 0 0 1\nf 1 3 2\nf 1 2 4\nf 1 4 3\nf 2 3 4\n"


def true_gap(loop, positions):
    loop.world.plant.place(positions)
    return loop.world.gap()


def test_distances_and_their_rates_are_mujocos():
    loop, model, proximity = already_holding(SCENE), FloatingModel(ROBOT, "hand"), Proximity(GEOMETRY)
    positions, rates, compared = np.array(SCENE.home), np.array([0.1, 0.2, 0.1, 0.3, 0.5, 0.2]), 0
    for _ in range(120):
        positions = positions + 0.05 * rates
        model.place(positions)
        gaps = proximity.measure(model, held=True, margin=0.045)
        true = true_gap(loop, positions)
        assert true > 0.094 or len(gaps.pairs)
        if 0.005 < true < 0.094:
            row = gaps.distances.argmin()
            first, second = model.posture().body_jacobians[GEOMETRY.pair_bodies[gaps.pairs[row]]]
            speed = lines(gaps.points[row], gaps.normals[row]) @ (second - first) @ rates
            slope = (true_gap(loop, positions + 0.02 * rates) - true_gap(loop, positions - 0.02 * rates)) / 0.04
            assert gaps.distances[row] == pytest.approx(true, abs=1e-3) and speed == pytest.approx(slope, abs=0.02)
            compared += 1
    assert compared


def test_the_step_with_soft_conditions_is_the_optimum():
    rng = np.random.default_rng(0)
    jacobian, wanted, limit = rng.normal(size=(6, 7)), rng.normal(size=6), np.full(7, 0.5)
    soft = Inequalities(rng.normal(size=(5, 7)), np.array([0.5, -0.1, 4.0, 0.2, -9.0]), np.array([30, 30, 1, 3, 30]))

    def cost(x):
        shortfall = soft.weights * np.maximum(soft.floors - soft.rows @ x, 0)
        return np.sum((jacobian @ x - wanted) ** 2) + 0.01 * x @ x + shortfall @ shortfall

    best = minimize(cost, np.zeros(7), bounds=[(-0.5, 0.5)] * 7, method="SLSQP", tol=1e-14).x
    assert_allclose(bounded_rates(jacobian, wanted, 0.1, -limit, limit, soft), best, atol=1e-3)


def test_a_condition_that_is_not_a_number_gives_no_command():
    soft = Inequalities(np.eye(2), np.array([0.0, np.nan]), np.ones(2))
    with pytest.raises(ValueError, match="not a number"):
        bounded_rates(np.eye(2), np.array([-0.5, 0.0]), 0.0, -np.ones(2), np.ones(2), soft)


def test_the_dampers_stay_where_the_targets_sigmas_have_overflowed():
    loop, states = fixed_model(still_target_at(SCENE, SCENE.home, beyond=0.05)), []
    loop.controller.start_capture()
    step, target = loop.controller.task.step, loop.controller.perception.target
    loop.controller.task.step = lambda state: (states.append(state), step(state))[1]
    loop.controller.perception.target = lambda *arguments: (target(*arguments)[0], (np.nan, np.nan))
    run_until(loop, 1.0)
    assert states[-1].target is not None and len(states[-1].dampers.floors)


def one_link(collision):
    return parse_urdf(f'<robot name="r"><link name="a"><collision>{collision}</collision></link></robot>')


def test_a_mesh_is_found_and_scaled_or_else_named(tmp_path):
    (tmp_path / "part.obj").write_text(TETRAHEDRON)
    (tmp_path / "junk.stl").write_text("no mesh")
    for name in ("package://absent/part.obj", "part.obj", f"file://{tmp_path}/part.obj"):
        robot = one_link(f'<geometry><mesh filename="{name}" scale="2 3 4"/></geometry>')
        (shape,), warnings = read_shapes(robot, [str(tmp_path)])
        assert not warnings
        assert_allclose(shape.corners.max(axis=0), [2, 3, 4])
    for name in ("absent.stl", "junk.stl"):
        shapes, (warning,) = read_shapes(one_link(f'<geometry><mesh filename="{name}"/></geometry>'), [str(tmp_path)])
        assert not shapes and name in warning


def test_the_distance_from_a_mesh_is_that_from_its_hull(tmp_path):
    (tmp_path / "part.obj").write_text(TETRAHEDRON)
    mesh = f'<link name="target"><collision><geometry><mesh filename="{tmp_path}/part.obj"/></geometry></collision>'
    robot = parse_urdf(without_shapes(SCENE).urdf.replace('<link name="target">', mesh))
    geometry = Geometry(robot, parse_settings(settings_tree(SCENE)))
    assert geometry.target_distance(np.ones(3)) == pytest.approx(2 / 3**0.5, abs=1e-4)


@pytest.mark.parametrize(
    ("collision", "words"),
    [
        ("", "no <geometry>"),
        ('<geometry><box size="1 2"/></geometry>', "3 finite numbers"),
        ('<geometry><sphere radius="-1"/></geometry>', "negative"),
        ('<geometry><torus radius="1"/></geometry>', "Valid choices"),
    ],
)
def test_a_shape_that_makes_no_sense_is_named(collision, words):
    with pytest.raises(InputError, match=words):
        read_shapes(one_link(collision))


def test_a_urdf_without_shapes_gives_one_warning():
    (warning,) = fixed_model(without_shapes(SCENE)).controller.warnings
    assert "no <collision>" in warning and not fixed_model(SCENE).controller.warnings


FOLDED = (0.0, -0.3, 2.3, 0.0, 0.6, 0.0)  # the held target is inside the base


def test_a_plan_that_would_hit_the_base_with_the_load_is_refused():
    plan = Plan(JOINTS, np.array([0.0, 20.0]), np.array([SCENE.home, FOLDED]))
    with pytest.raises(InputError, match=r"'base' and '(target|link\d)' collide"):
        already_holding(SCENE).controller.start_plan(plan)


def test_the_dampers_hold_the_loads_flat_face_off_the_bases():
    start = np.array([0.0, -0.5, 2.3, 0.0, -0.6, 0.0])
    loop = already_holding(replace(SCENE, home=start), momentum=(0, 0, 0), clearance=0.06)
    goal = np.array([0.0, -0.5, 2.3, 0.0, 0.6, 0.0])
    # The check beforehand is passed by, as if the path had been clear when it was made.
    loop.controller._start(
        loop.controller._follow("executing", lambda _: Plan(JOINTS, np.array([0.0, 8]), np.array([start, goal])))
    )
    gaps = []
    outcome = loop.run(lambda _: loop.world.stamp % 100_000_000 or gaps.append(loop.world.gap("target")))
    assert outcome.reason == "off_plan" and "clearance" in outcome.message
    assert 0.055 < min(gaps) < 0.09


def test_a_survey_keeps_the_load_clear_of_the_base():
    scene = replace(SCENE, home=(0.0, -0.5, 2.3, 0.0, 0.1, 0.0))

    def least_gap(is_told):
        loop, gaps = already_holding(scene, (0, 0, 0), {"plan.max_base_rate": 0.5}), []
        loop.controller.geometry.beside_held &= is_told
        loop.controller.start_survey(20.0)
        run_until(loop, 8, lambda _: loop.world.stamp % 100_000_000 or gaps.append(loop.world.gap()))
        return min(gaps)

    assert least_gap(True) > 0.045 > least_gap(False)


def test_the_planner_keeps_the_clearance_and_refuses_a_start_that_does_not():
    robot, loop = ROBOT.with_values({"target": SCENE.target_values}), already_holding(SCENE)

    def planner(start):
        tree = {**settings_tree(SCENE), "camera": {}, "plan": {"start": list(start), "max_base_rate": 0.5}}
        return Planner(robot, parse_settings(tree), 100.0)

    plan = planner((0.0, -0.5, 2.15, 0.0, -0.4, 0.0)).xu().plan
    least = min(true_gap(loop, positions) for positions in plan.positions(np.linspace(0, 100, 300)))
    assert 0.045 < least < 0.099 and PathCheck(robot, GEOMETRY, held=True).tightest(plan).is_clear
    with pytest.raises(InputError, match=r"plan\.start"):
        planner(FOLDED).xu()
