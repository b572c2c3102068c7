"""The capture story as one picture: three views of the robot, and a plot for each step."""

from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.spatial import ConvexHull

from spaceid_ros.errors import InputError
from spaceid_ros.model.inertial import tensor
from spaceid_ros.model.spatial import EYE, Array, from_rpy
from spaceid_ros.sim.capture.story import Moment, Story
from spaceid_ros.sim.plant import LinkState

_BASE_SIDES = np.array([1.2, 1.0, 1.0])
_VIEW = (from_rpy((0.3, 0, 0)) @ from_rpy((0, 0, -0.3)))[[0, 2, 1]]  # world to right, up and depth
_BASE = np.array([0.88, 0.66, 0.2])
_TARGET = np.array([0.3, 0.52, 0.8])
_ARM = "#444444"


def draw(story: Story, path: Path) -> None:
    """Draw a story into a PNG file."""
    figure = Figure(figsize=(14, 6), dpi=100, layout="constrained")
    rows: Any = figure.subfigures(2, 1, height_ratios=(1, 1.1))
    views = rows[0].subplots(1, 3)
    plots = rows[1].subplots(1, 4)
    free = [moment for moment in story.moments if moment.time < story.grasp_time]
    held = story.moments[len(free) :] or free[-1:]
    titles = "Approach", "Grasp" if story.loop.world.holds_target else "End", "At the end"
    for axes, moment, title in zip(views, (free[0], free[-1], held[-1]), titles, strict=True):
        _view(axes, moment, story.loop.world.scene.target_values, free)
        axes.set_title(f"{title}, {moment.time:.0f} s")
    _approach(plots[0], free)
    _clearance(plots[1], story)
    _identification(plots[2], held, story.loop.world.scene.target_values[0])
    _detumbling(plots[3], [moment for moment in story.moments if moment.base_rate > 0])
    for axes in plots:
        axes.set_xlabel("time (s)")
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False, loc="lower center")
    try:
        figure.savefig(path)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot write the picture '{path}': {error}.") from None


def _column(moments: list[Moment], name: str) -> Array:
    return np.array([getattr(moment, name) for moment in moments])


def _view(axes: Any, moment: Moment, target: Array, approach: list[Moment]) -> None:
    """The target is drawn as the uniform box that has its inertia."""
    moments, principal = np.linalg.eigh(tensor(target[4:]))
    sides = np.sqrt(6 * (moments.sum() - 2 * moments) / target[0])
    _box(axes, moment.base, np.zeros(3), EYE * _BASE_SIDES, _BASE)
    _box(axes, moment.target, target[1:4], principal * sides, _TARGET)
    axes.plot(*(_VIEW @ np.transpose(moment.arm))[:2], "o-", color=_ARM, linewidth=4, markersize=6, mfc="white")
    axes.plot(*(_VIEW @ moment.target.position)[:2], "o", color="crimson", markersize=5)
    if moment is approach[0]:
        axes.plot(*(_VIEW @ np.transpose([each.arm[-1] for each in approach]))[:2], ":", color="crimson")
    axes.set(aspect="equal", xlim=(-1.0, 4.7), ylim=(-1.2, 1.8))
    axes.set_axis_off()


def _box(axes: Any, frame: LinkState, centre: Array, edges: Array, colour: Array) -> None:
    middle = _VIEW @ (frame.position + frame.rotation @ centre)
    spans = _VIEW @ frame.rotation @ edges
    signs = np.array(list(product((-0.5, 0.5), repeat=3)))
    for axis, span in enumerate(spans.T):
        facing = span[2] / np.linalg.norm(span)
        if abs(facing) > 1e-3:
            face = (middle + signs[signs[:, axis] * facing < 0] @ spans.T)[:, :2]
            axes.fill(*face[ConvexHull(face).vertices].T, color=colour * (0.7 + 0.3 * abs(facing)), linewidth=0.5)


def _approach(axes: Any, moments: list[Moment]) -> None:
    times = _column(moments, "time")
    axes.semilogy(times, 1e3 * _column(moments, "position_error"), color="crimson", label="distance (mm)")
    axes.semilogy(times, np.degrees(_column(moments, "orientation_error")), color=_ARM, label="angle (°)")
    axes.set(title="The hand closes in", ylabel="from hand to grasp point")


def _clearance(axes: Any, story: Story) -> None:
    times = _column(story.moments, "time")
    axes.semilogy(times, 1e3 * _column(story.moments, "target_gap"), color=_TARGET, label="robot to target")
    axes.semilogy(times, 1e3 * _column(story.moments, "least_gap"), ":", color=_ARM, label="any two bodies")
    required = 1e3 * story.loop.settings.controller.clearance
    axes.axhline(required, color="crimson", linestyle="--", linewidth=1, label="required")
    axes.set(title="Nothing is hit", ylabel="clearance (mm)", ylim=(10, 1000))


def _identification(axes: Any, moments: list[Moment], truth: float) -> None:
    """The estimate is drawn once its band fits the plot."""
    times = _column(moments, "time")
    band = 2 * _column(moments, "mass_sigma")
    mass = np.where(band < 0.1 * truth, _column(moments, "mass"), np.nan)
    axes.fill_between(times, mass - band, mass + band, color=_TARGET, alpha=0.2, linewidth=0)
    axes.plot(times, mass, color=_TARGET, label="estimate ± 2σ")
    axes.axhline(truth, color=_ARM, linestyle="--", linewidth=1, label="truth")
    axes.set(title="The target is weighed", ylabel="mass (kg)", ylim=(0.9 * truth, 1.1 * truth))


def _detumbling(axes: Any, moments: list[Moment]) -> None:
    times = _column(moments, "time")
    for name, colour in (("target", _TARGET), ("base", _BASE)):
        axes.semilogy(times, np.degrees(_column(moments, f"{name}_rate")), color=colour, label=name)
    firing = _column(moments, "thrust") > 0
    whole_height = axes.get_xaxis_transform()
    axes.fill_between(times, 0, 1, firing, color="0.9", linewidth=0, transform=whole_height, label="thrusters on")
    axes.set(title="Both come to rest", ylabel="rate of turn (°/s)", ylim=(0.002, 30))
