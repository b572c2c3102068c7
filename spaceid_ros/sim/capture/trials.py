"""The capture campaign: seeded trials on Li's robot, and their summary as plain data."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from spaceid_ros.control.tasks.capture import Capture
from spaceid_ros.model.spatial import rms
from spaceid_ros.sim.capture.loop import ClosedLoop
from spaceid_ros.sim.capture.scenes import TRIAL_TIME, li_scene, started_earlier
from spaceid_ros.sim.capture.world import HAND, Scene, World

POSITION_GOAL = 0.005
ORIENTATION_GOAL = np.radians(2)
SURVEY_TIME = 40.0  # s of motion before the compared approaches
WATCH_TIME = 6.0  # s for which a new track is then built up, with the arm still
BLACKOUT = (3.0, 6.0)  # s into the approach; the hand is near its top speed
SETTLED = 0.05  # the sigma of the base's mass, as a part of it
MODELS = ("wrong", "self_tuning", "true")


class Approach(NamedTuple):
    """Errors are true ones, in m and rad: at the grasp, or else at the end."""

    reason: str
    seconds: float
    position_error: float
    orientation_error: float
    path_error: float  # rms distance of the hand from its reference
    blackout_error: float  # that distance as the camera returns
    broke_limit: bool
    mass_error: float  # of the controller's model at the start, as a part of the base's mass
    mass_sigma: float | None  # of the estimate then, likewise

    @property
    def reached(self) -> bool:
        """Whether the target was captured in time, and within the goals for position and orientation."""
        close = self.position_error <= POSITION_GOAL and self.orientation_error <= ORIENTATION_GOAL
        return bool(self.reason == "captured" and close and self.seconds <= TRIAL_TIME)


class Trial(NamedTuple):
    """One scene: approached from a cold start, and after a survey with each model."""

    seed: int
    direct: Approach  # self-tuning, from a cold start
    compared: dict[str, Approach]  # by model: after a survey, and with a camera blackout


def approach(loop: ClosedLoop, blackout: tuple[float, float] = (0.0, 0.0)) -> Approach:
    """Capture from wherever the loop is now."""
    world = loop.world
    controller = loop.controller
    start = loop.time
    base_mass = world.plant.body_values(world.plant.base_link)[0]
    mass_error = (controller.model.mass - world.plant.system_values()[0]) / base_mass
    estimated = loop.estimate.bodies.get(world.plant.base_link) if loop.estimate else None
    controller.start_capture()
    capture = controller.task
    distances = []
    in_the_dark = [0.0]
    assert isinstance(capture, Capture)

    def watch(_: ClosedLoop) -> None:
        world.camera_works = not blackout[0] <= loop.time - start < blackout[1]
        if controller.phase in ("approaching", "aligning"):
            offset = world.plant.link(world.plant.base_link).rotation @ capture.reference_offset
            reference = world.target.link("body").position + offset
            distances.append(float(np.linalg.norm(world.plant.link(HAND).position - reference)))
            if not world.camera_works:
                in_the_dark.append(distances[-1])

    reason = loop.run(watch).reason
    return Approach(
        reason,
        loop.time - start,
        *world.errors(),
        path_error=rms(np.array(distances)),
        blackout_error=in_the_dark[-1],
        broke_limit=loop.broke_limit,
        mass_error=float(mass_error),
        mass_sigma=float(np.sqrt(estimated.covariance[0, 0]) / base_mass) if estimated else None,
    )


def surveyed_approach(scene: Scene, seed: int, model: str) -> Approach:
    """Swing the arm for a while, and then capture.

    The arm first swings for a while. The target starts that much earlier, so the approach is the same one.

    The survey's track is dropped. It has learned how far the robot's centre of mass shifts, and would hide a wrong
    model.
    """
    scene = started_earlier(replace(scene, guess={}) if model == "true" else scene, SURVEY_TIME + WATCH_TIME)
    loop = ClosedLoop(World(scene, seed), self_tuning=model == "self_tuning")
    loop.controller.start_survey(SURVEY_TIME)
    loop.run()
    loop.controller.perception.tracker.forget()
    while loop.time < SURVEY_TIME + WATCH_TIME:
        loop.tick()
    return approach(loop, BLACKOUT)


def run_trial(seed: int) -> Trial:
    """Draw a scene, and run all its approaches."""
    scene = li_scene(seed)
    direct = approach(ClosedLoop(World(scene, seed)))
    return Trial(seed, direct, {model: surveyed_approach(scene, seed, model) for model in MODELS})


def summarise(trials: Sequence[Trial]) -> dict[str, Any]:
    """Return the trials' figures, in SI units.

    Errors are pooled as an rms over the trials, and `removed` is (wrong − tuned) / (wrong − true).
    """
    sigmas = [trial.compared["self_tuning"].mass_sigma for trial in trials]
    compared = {model: _figures([trial.compared[model] for trial in trials]) for model in MODELS}

    def removed(figure: str) -> float | None:
        wrong, tuned, true = (compared[model][figure] for model in MODELS)
        return (wrong - tuned) / (wrong - true) if wrong > true else None

    return {
        "format_version": 1,
        "scenario": "capture",
        "runs": len(trials),
        "direct": _figures([trial.direct for trial in trials]),
        "compared": compared,
        "settled": sum(sigma is not None and sigma <= SETTLED for sigma in sigmas),
        "removed": {figure: removed(figure) for figure in ("path_error", "blackout_error")},
        "trials": [
            {"seed": t.seed, "direct": t.direct._asdict(), **{model: t.compared[model]._asdict() for model in MODELS}}
            for t in trials
        ],
    }


def _figures(approaches: Sequence[Approach]) -> dict[str, Any]:
    def column(name: str) -> Any:
        return np.array([getattr(each, name) for each in approaches])

    return {
        "reached": int(column("reached").sum()),
        "broke_limit": int(column("broke_limit").sum()),
        **{f"worst_{name}": float(column(name).max()) for name in ("seconds", "position_error", "orientation_error")},
        **{name: rms(column(name)) for name in ("path_error", "blackout_error", "mass_error")},
    }
