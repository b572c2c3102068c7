"""`spaceid demo`."""

import argparse
from pathlib import Path
from typing import Any

from spaceid_ros.cli.inputs import whole_number
from spaceid_ros.cli.main import MISFIT_STATUS
from spaceid_ros.errors import InputError, unknown
from spaceid_ros.estimation.results.estimate import MISFIT, Estimate
from spaceid_ros.estimation.running.estimator import Estimator
from spaceid_ros.estimation.running.recording import run_online
from spaceid_ros.files.plan_file import read_plan
from spaceid_ros.files.settings_file import settings_text
from spaceid_ros.files.sources.bag.writer import write_bag
from spaceid_ros.files.text import write_text
from spaceid_ros.files.urdf_file import with_inertials
from spaceid_ros.model.urdf import parse_urdf
from spaceid_ros.reports import terminal
from spaceid_ros.settings import PARAMETER_NAMES, parse_settings
from spaceid_ros.signals.samples import Sample
from spaceid_ros.sim.campaign import varied
from spaceid_ros.sim.experiment import START_STAMP, Experiment, Simulation
from spaceid_ros.sim.papers import PAPERS
from spaceid_ros.sim.scenarios import SCENARIOS, following

CAPTURE = "capture"
_MOST_ERRORS = 10  # times a built robot's errors,
_MOST_NOISE = 1000  # and times its noise, up to which a simulation makes sense
_SHOWN_SECONDS = (0.5, 1, 1.5, 2, 3, 4, 6, 8, 10, 15, 20, 30, 45, 60, 90, 120, 180, 240, 300, 360, 420)


def add_scenario_arguments(parser: argparse.ArgumentParser, default: str | None) -> None:
    """Add the arguments that `demo` and `campaign` share."""
    choices = ", ".join([*SCENARIOS, CAPTURE]) + (f" (default: {default})" if default else "")
    parser.add_argument("scenario", nargs="?" if default else None, default=default, metavar="SCENARIO", help=choices)
    parser.add_argument("--seed", type=whole_number, default=0, metavar="N", help="draws the target, motion and noise")
    parser.add_argument("--noise", type=float, metavar="FACTOR", help="multiply the sensors' noise; 0 for none")
    parser.add_argument(
        "--errors",
        type=float,
        metavar="FACTOR",
        help="multiply the errors of the robot as built (default: 1, and 0 in the papers' scenarios)",
    )
    parser.add_argument("--ideal", dest="errors", action="store_const", const=0.0, help="the same as --errors 0")
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="change a setting of the estimator"
    )
    parser.add_argument("--json", action="store_true", help="print JSON instead of tables")


def chosen_settings(options: argparse.Namespace) -> dict[str, Any]:
    """Check the scenario's arguments, and return the settings that they change."""
    if options.scenario not in (*SCENARIOS, CAPTURE):
        raise unknown("scenario", options.scenario, [*SCENARIOS, CAPTURE])
    if options.noise is not None and not 0 <= options.noise <= _MOST_NOISE:
        raise InputError(f"--noise must lie between 0 and {_MOST_NOISE}.")
    if options.errors is not None and not 0 <= options.errors <= _MOST_ERRORS:
        raise InputError(f"--errors must lie between 0 and {_MOST_ERRORS}.")
    if options.scenario == CAPTURE and (options.set or options.noise is not None or options.errors is not None):
        raise InputError("--noise, --errors, --ideal and --set do not apply to the scenario 'capture'.")
    settings = {key: value for key, _, value in (each.partition("=") for each in options.set)}
    parse_settings(settings)
    return settings


def chosen_errors(options: argparse.Namespace) -> float:
    """Return the factor on the errors of a built robot. A paper's scenario has that paper's ideal robot."""
    return float(options.scenario not in PAPERS) if options.errors is None else options.errors


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    add_scenario_arguments(parser, default="target")
    parser.add_argument(
        "--record", type=Path, metavar="BAG", help="save the sensors' data as a bag, with URDF and settings"
    )
    parser.add_argument("--plan", type=Path, metavar="FILE", help="start at rest and follow a plan from 'spaceid plan'")
    parser.add_argument("--picture", type=Path, metavar="FILE.png", help="draw the run (scenario 'capture' only)")


def run(options: argparse.Namespace) -> int:
    """Run the command, and return its exit status."""
    settings = chosen_settings(options)
    if options.scenario == CAPTURE:
        if options.plan:
            raise InputError("--plan does not apply to the scenario 'capture'.")
        from spaceid_ros.cli import capture

        return capture.demo(options.seed, options.json, options.record, options.picture)
    if options.picture:
        raise InputError("--picture draws the scenario 'capture' only.")
    experiment = varied(options.scenario, options.seed, options.noise, settings, chosen_errors(options))
    if options.plan:
        experiment = following(experiment, read_plan(options.plan))
    urdf = with_inertials(experiment.urdf, experiment.guess)  # as it is recorded, so that a replay agrees to the digit
    estimator = Estimator(parse_urdf(urdf), experiment.settings())
    simulation = Simulation(experiment, options.seed)
    samples = list(simulation)
    if options.record:
        _record(options.record, experiment, urdf, samples)
    truth = {name: simulation.plant.body_values(name) for name in experiment.identify}
    link = experiment.identify[-1]

    def tell(time: float, estimate: Estimate) -> None:
        if time in _SHOWN_SECONDS:
            body = estimate.bodies[link]
            mass, sigma = terminal.with_sigma(body.value[0], body.sigma[0])
            error = body.value[0] / truth[link][0] - 1
            print(f"{time:6.1f} s {mass:>12} {sigma:<12} {error:+9.2%} {body.determined.sum():8} of 10")

    if not options.json:
        story = " ".join(str(SCENARIOS[options.scenario].__doc__).split())
        print(
            f"The robot of '{options.scenario}' starts at rest and follows '{options.plan}'." if options.plan else story
        )
        print(f"The true mass of '{link}' is {truth[link][0]:.2f} kg. The estimator sees only the sensors.\n")
        print(f"{'time':>8} {'mass in kg':>12} {'':12} {'error':>9} {'determined':>14}")
    estimate = run_online(estimator, ((s.stamp - START_STAMP, s) for s in samples), None if options.json else tell)
    if options.json:
        named = {name: dict(zip(PARAMETER_NAMES, values.tolist(), strict=True)) for name, values in truth.items()}
        terminal.print_json({**estimate.to_json(), "truth": named})
    else:
        print()
        terminal.show_estimate(estimate, truth)
    return MISFIT_STATUS if estimate.status == MISFIT else 0


def _record(path: Path, experiment: Experiment, urdf: str, samples: list[Sample]) -> None:
    write_bag(path, samples, experiment.settings())
    write_text(path / "robot.urdf", urdf)
    write_text(path / "config.yaml", settings_text(experiment.settings_tree()))
    terminal.note(
        f"recorded; try: spaceid identify {path} --urdf {path / 'robot.urdf'} --config {path / 'config.yaml'}"
    )
