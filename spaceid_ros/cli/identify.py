"""`spaceid identify`."""

import argparse
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from spaceid_ros.cli.inputs import add_bag_arguments, add_model_arguments, arrivals, check_outputs, read_model
from spaceid_ros.cli.main import MISFIT_STATUS
from spaceid_ros.errors import InputError
from spaceid_ros.estimation.results.estimate import MISFIT, Estimate
from spaceid_ros.estimation.running.recording import Arrivals, Watcher, identify
from spaceid_ros.estimation.validation.prediction import Validation, validate
from spaceid_ros.files.history import HistoryCsv
from spaceid_ros.files.model import Model
from spaceid_ros.files.sources.recording import open_recording
from spaceid_ros.files.text import replacing, write_text
from spaceid_ros.files.urdf_file import with_inertials
from spaceid_ros.reports import terminal
from spaceid_ros.reports.text.balance import balance, balance_text
from spaceid_ros.signals.faults import FaultLog


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    add_bag_arguments(parser)
    add_model_arguments(parser)
    parser.add_argument(
        "--online", action="store_true", help="strictly causal: what the node would have published last"
    )
    parser.add_argument("--json", action="store_true", help="print JSON instead of tables")
    parser.add_argument("--write-urdf", type=Path, metavar="FILE", help="write the URDF with the identified inertials")
    parser.add_argument("--history", type=Path, metavar="FILE.csv", help="write the online estimates over time")
    parser.add_argument("--report", type=Path, metavar="FILE.html", help="write the results as one page")


def run(options: argparse.Namespace) -> int:
    """Run the command, and return its exit status."""
    model = read_model(options)
    reading = FaultLog()
    check_outputs(options, "write_urdf", "history", "report")
    watchers: list[Watcher] = []

    def watch(time: float, estimate: Estimate) -> None:
        for watcher in watchers:
            watcher(time, estimate)

    if options.report:
        from spaceid_ros.reports.pages import recording as pages

        watchers.append((history := pages.History()).add)
    with ExitStack() as stack:
        bag = stack.enter_context(open_recording(options.bag, model.settings))
        if options.history:
            watchers.append(HistoryCsv(model.settings.identify, stack.enter_context(replacing(options.history))).add)
        samples = partial(arrivals, bag, model.settings, options.start, options.end, reading.warn)
        result = identify(model.robot, model.settings, samples, options.online, watch if watchers else None)
        check = _prediction(model, result.estimate, samples()) if options.report else None
    estimate = result.estimate
    log = result.estimator.log
    for text in (*bag.warnings, *reading.warnings):
        log.warn(text)
    if options.write_urdf and estimate.status == MISFIT:
        log.warn(f"'{options.write_urdf}' is not written, as the data do not fit the model.")
    elif options.write_urdf:
        write_text(
            options.write_urdf, with_inertials(model.urdf, {name: b.value for name, b in estimate.bodies.items()})
        )
    budget = result.estimator.budget()
    if options.report:
        pages.write_identification(options, model, estimate, log, history, check, budget)
    terminal.report_faults(log)
    shift = balance(model.settings, estimate)
    if options.json:
        notes = {"error_budget": budget, "faults": dict(+log.counts), "warnings": log.warnings}
        terminal.print_json({**estimate.to_json(), **notes, **({"balance": shift} if shift else {})})
    else:
        terminal.show_estimate(estimate, budget=budget)
        if shift:
            terminal.show(balance_text(shift))
    return MISFIT_STATUS if estimate.status == MISFIT else 0


def _prediction(model: Model, estimate: Estimate, samples: Arrivals) -> Validation | None:
    robot = model.robot.with_values({name: body.value for name, body in estimate.bodies.items()})
    try:
        return validate(robot, model.settings, samples)
    except InputError:  # the estimate has said so already: too little could be used
        return None
