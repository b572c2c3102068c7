"""`spaceid validate`."""

import argparse
from pathlib import Path

from spaceid_ros.cli.inputs import add_bag_arguments, add_model_arguments, arrivals, check_outputs, read_model
from spaceid_ros.cli.main import MISFIT_STATUS
from spaceid_ros.estimation.results.estimate import MISFIT
from spaceid_ros.estimation.validation.prediction import validate
from spaceid_ros.files.sources.recording import open_recording
from spaceid_ros.reports import terminal
from spaceid_ros.reports.text.validation import HEADERS, TITLE, remarks, rows, verdict
from spaceid_ros.signals.faults import FaultLog


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    add_bag_arguments(parser)
    add_model_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print JSON instead of tables")
    parser.add_argument("--report", type=Path, metavar="FILE.html", help="write the results as one page")


def run(options: argparse.Namespace) -> int:
    """Run the command, and return its exit status."""
    model = read_model(options)
    reading = FaultLog()
    check_outputs(options, "report")
    with open_recording(options.bag, model.settings) as bag:
        samples = arrivals(bag, model.settings, options.start, options.end, reading.warn)
        result = validate(model.robot, model.settings, samples)
    for text in (*bag.warnings, *reading.warnings):
        result.log.warn(text)
    if options.report:
        from spaceid_ros.reports.pages.recording import write_validation

        write_validation(options, model, result)
    terminal.report_faults(result.log)
    if options.json:
        terminal.print_json(result.to_json())
    else:
        table = terminal.table(TITLE, *HEADERS)
        for row in rows(result):
            table.add_row(*row)
        if result.channels:
            terminal.show(table)
        terminal.show(f"status: {result.status}", verdict(result), *(f"- {each}" for each in remarks(result)))
    return MISFIT_STATUS if result.status == MISFIT else 0
