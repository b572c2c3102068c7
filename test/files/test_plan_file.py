"""A plan's spline, its firing schedule and its file."""

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose

from spaceid_ros.control.plan import Plan
from spaceid_ros.errors import InputError
from spaceid_ros.files.plan_file import read_plan, write_plan

POINTS = np.random.default_rng(0).uniform(-1, 1, (5, 2))
PLAN = Plan(("a", "b"), np.array([0, 1, 3, 4, 6.0]), POINTS, ("t",), np.array([1.0, 2, 5]), np.array([[3.0], [0], [7]]))


def test_two_knots_give_the_minimum_jerk_move():
    x = np.linspace(0, 1, 11)
    plan = Plan(("a",), np.array([0, 4.0]), np.array([[1.0], [3.0]]))
    assert_allclose(plan.positions(4 * x)[:, 0], 1 + 2 * (10 * x**3 - 15 * x**4 + 6 * x**5))


def test_motion_starts_and_ends_at_rest_and_its_derivatives_agree():
    assert_allclose(PLAN.positions([-1, 0, 6, 9]), POINTS[[0, 0, -1, -1]])
    assert_allclose([PLAN.velocities([0, 6]), PLAN.accelerations([0, 6])], 0, atol=1e-12)
    times = np.linspace(0.1, 5.9, 30)
    for value, rate in ((PLAN.positions, PLAN.velocities), (PLAN.velocities, PLAN.accelerations)):
        assert_allclose((value(times + 1e-5) - value(times - 1e-5)) / 2e-5, rate(times), atol=1e-6)


def test_thrust_is_held_until_the_next_firing_and_ends_with_the_plan():
    assert [PLAN.thrust(time)[0] for time in (0.5, 1, 1.9, 2, 5.5, 6)] == [0, 3, 3, 0, 7, 0]


@pytest.mark.parametrize("plan", [PLAN, Plan(PLAN.joints, PLAN.knots, POINTS)])
def test_file_round_trip(tmp_path, plan):
    write_plan(tmp_path / "plan.yaml", plan)
    read = read_plan(tmp_path / "plan.yaml")
    assert (read.joints, read.thrusters) == (plan.joints, plan.thrusters)
    assert (read.positions(2.5) == plan.positions(2.5)).all()
    assert read.thrust(5.5).tolist() == plan.thrust(5.5).tolist()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "format_version"),
        ({"knot": []}, "Did you mean 'knots'"),
        ({"knots": [0, 1, 1, 4, 6]}, "must rise"),
        ({"knots": None}, "list of numbers"),
        ({"points": [[0, 1], [2]]}, "equal length"),
        ({"points": [[0, 1]]}, "one row per knot"),
        ({"joints": ["a", "a"]}, "named twice"),
        ({"joints": "a"}, "list of names"),
        ({"firings": [[1], [float("nan")], [0]]}, "finite"),
        ({"firings": [[1], [-1], [0]]}, "negative"),
        ({"firings": []}, "one row per firing time"),
        ({"firing_times": [1, 2, 8]}, "between 0 and the last knot"),
    ],
)
def test_a_broken_plan_is_refused_with_the_cause(tmp_path, change, message):
    path = tmp_path / "plan.yaml"
    write_plan(path, PLAN)
    path.write_text(yaml.safe_dump({**yaml.safe_load(path.read_text()), **change}))
    with pytest.raises(InputError, match=message):
        read_plan(path)
