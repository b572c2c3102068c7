"""The scenario `capture` of `spaceid demo` and `spaceid campaign`."""

from argparse import Namespace
from collections.abc import Callable, Sequence
from math import degrees, isfinite
from pathlib import Path
from typing import Any

from rich.console import Console

from spaceid_ros.files.settings_file import settings_text
from spaceid_ros.files.sources.bag.writer import check_new_bag, write_bag
from spaceid_ros.files.text import check_writable, write_text
from spaceid_ros.reports import terminal
from spaceid_ros.sim.capture import trials as capture_trials
from spaceid_ros.sim.capture.loop import ClosedLoop
from spaceid_ros.sim.capture.scenes import TRIAL_TIME, servicer_scene, settings_tree
from spaceid_ros.sim.capture.story import Moment, Story
from spaceid_ros.sim.capture.world import World

_CHAPTERS = {  # by the controller's phase: a heading, and the seconds between lines
    "acquiring": ("1. Approach: the camera learns the tumble, and the hand meets the grasp point.", 3.0),
    "surveying": ("3. Identify: the arm swings the target, and the base's recoil gives its mass away.", 5.0),
    "detumbling": ("4. Detumble: the arm holds the base still while thrusters dump the momentum.", 3.0),
}
_MODEL_NAMES = {"wrong": "wrong model, fixed", "self_tuning": "self-tuning", "true": "true model"}


class _Narrator:
    def __init__(self, console: Console) -> None:
        self._console = console
        self._chapter = ""
        self._next_line = 0.0

    def __call__(self, moment: Moment) -> None:
        phase = moment.phase.removesuffix("_locked")
        if phase in _CHAPTERS and phase != self._chapter and not (self._chapter and phase == "acquiring"):
            self._chapter = phase
            self._next_line = moment.time
            self._console.print(f"\n{_CHAPTERS[phase][0]}", style="bold")
        if self._chapter and moment.time >= self._next_line - 1e-6 and moment.phase not in ("idle", "stopping"):
            self._next_line += _CHAPTERS[self._chapter][1]
            self._console.print(f"  {moment.time:5.1f} s   {self._line(moment)}")

    def _line(self, moment: Moment) -> str:
        if self._chapter == "acquiring":
            return f"{1e3 * moment.position_error:6.1f} mm and {degrees(moment.orientation_error):4.1f}° to go"
        return f"mass {_mass(moment)}" if self._chapter == "surveying" else _rates(moment)


def _mass(moment: Moment) -> str:
    known = isfinite(moment.mass_sigma) and moment.mass_sigma < moment.mass
    return f"{moment.mass:.1f} ± {moment.mass_sigma:.1f} kg" if known else "not known yet"


def _rates(moment: Moment) -> str:
    return f"base {degrees(moment.base_rate):.3f}°/s, target {degrees(moment.target_rate):.3f}°/s"


def demo(seed: int, as_json: bool, record: Path | None, picture: Path | None) -> int:
    """Tell the story. Exit status 1 where the pair does not come to rest."""
    if record:
        check_new_bag(record)
    if picture:
        check_writable(picture)
    console = Console(highlight=False, markup=False, soft_wrap=True, quiet=as_json)
    loop = ClosedLoop(World(servicer_scene(seed, tolerance=1.0), seed))
    loop.recording = [] if record else None
    story = Story(loop, _Narrator(console))
    true_mass = loop.world.scene.target_values[0]
    console.print(
        f"A {loop.controller.model.mass:.0f} kg servicer floats beside a target of unknown mass, which tumbles at "
        f"{degrees(loop.world.rates()[1]):.0f}°/s.\nMuJoCo simulates both as solid bodies. The robot differs a little "
        "from its URDF, as a built one does, and its sensors are noisy and late.\n"
        "Distances and rates below are the true ones."
    )
    if (outcome := story.approach()).success:
        distance, angle = loop.world.errors()
        console.print("\n2. Grasp: the gripper closes, and the two bodies share their momentum.", style="bold")
        console.print(
            f"  {story.grasp_time:5.1f} s   {1e3 * distance:.1f} mm and {degrees(angle):.1f}° off the grasp point"
        )
        outcome = story.stabilise()
    if outcome.success:
        last = story.moments[-1]
        console.print(
            f"\nAt rest {story.rest_time - story.grasp_time:.0f} s after the grasp: {_rates(last)}.", style="bold"
        )
        console.print(f"Target's mass: {_mass(last)}. The truth is {true_mass:.1f} kg.", style="bold")
        least_gap = min(moment.least_gap for moment in story.moments)
        console.print(f"No two bodies came nearer than {1e3 * least_gap:.0f} mm.", style="bold")
    else:
        console.print(f"\nEnded early ({outcome.reason}). {outcome.message}", style="bold")
    if record and loop.recording:
        write_bag(record, loop.recording, loop.settings)
        write_text(record / "robot.urdf", loop.world.scene.urdf)
        write_text(record / "config.yaml", settings_text(settings_tree(loop.world.scene)))
    if picture:
        from spaceid_ros.reports.capture_picture import draw

        draw(story, picture)
    if as_json:
        terminal.print_json(story.to_json())
    return 0 if outcome.success else 1


def campaign_summary(runs: int, seed: int, run_trials: Callable[[Any, Sequence[int]], list[Any]]) -> dict[str, Any]:
    """Run the capture trials from `seed` on, and return their summary as plain data."""
    return capture_trials.summarise(run_trials(capture_trials.run_trial, range(seed, seed + runs)))


def campaign(options: Namespace, run_trials: Callable[[Any, Sequence[int]], list[Any]]) -> int:
    """Run `spaceid campaign capture`, and return its exit status."""
    summary = campaign_summary(options.runs, options.seed, run_trials)
    if options.json:
        terminal.print_json(summary)
    else:
        _print_summary(summary)
    return 0


def _print_summary(summary: dict[str, Any]) -> None:
    runs = summary["runs"]
    direct = summary["direct"]
    terminal.show(
        f"Li's robot, with its base mass guessed up to 50% wrong. From a cold start, {direct['reached']} of {runs} "
        f"trials reach 5 mm and 2° within {TRIAL_TIME:g} s, and {direct['broke_limit']} break a limit. At worst: "
        f"{1e3 * direct['worst_position_error']:.1f} mm, {degrees(direct['worst_orientation_error']):.1f}°, "
        f"{direct['worst_seconds']:.0f} s.\n"
    )
    title = f"The same trials after {capture_trials.SURVEY_TIME:g} s of motion, with a 3 s camera blackout (rms errors)"
    table = terminal.table(title, "model", "reached", "broke a limit", "mass error", "path error", "after blackout")
    for model, row in summary["compared"].items():
        errors = f"{row['mass_error']:.1%}", *(f"{1e3 * row[key]:.2f} mm" for key in ("path_error", "blackout_error"))
        table.add_row(_MODEL_NAMES[model], str(row["reached"]), str(row["broke_limit"]), *errors)
    path, blackout = ("none" if part is None else f"{part:.0%}" for part in summary["removed"].values())
    terminal.show(
        table,
        f"Self-tuning removes {path} of the wrong model's extra path error, and {blackout} of that after the blackout. "
        f"The mass's sigma had settled to {capture_trials.SETTLED:.0%} in {summary['settled']} of {runs} trials.",
    )
