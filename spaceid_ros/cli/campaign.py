"""`spaceid campaign`."""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

from spaceid_ros.cli import terminal
from spaceid_ros.cli.demo import CAPTURE, add_scenario_arguments, chosen_settings
from spaceid_ros.cli.inputs import whole_number
from spaceid_ros.cli.parallel import run_trials
from spaceid_ros.errors import InputError
from spaceid_ros.files.text import check_writable
from spaceid_ros.sim.campaign import run_trial, summary


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scenario_arguments(parser, default=None)
    parser.add_argument("--runs", type=whole_number, required=True, metavar="N", help="the number of trials")
    parser.add_argument("--online", action="store_true", help="judge the causal estimate, not the fit of each whole run")
    parser.add_argument("--workers", type=whole_number, default=0, metavar="N", help="local processes (default: one a core)")
    parser.add_argument("--cluster", default="", metavar="ADDRESS", help="a Dask scheduler, such as tcp://127.0.0.1:8786")
    parser.add_argument("--report", type=Path, metavar="FILE.html", help="write the results as one page")


def run(options: argparse.Namespace) -> int:
    settings = chosen_settings(options)
    if not options.runs:
        raise InputError("--runs must be at least 1.")
    if options.report:
        check_writable(options.report)
    runner = partial(run_trials, workers=options.workers, cluster=options.cluster)
    if options.scenario == CAPTURE:
        from spaceid_ros.cli import capture

        return capture.campaign(options, runner)
    trial = partial(run_trial, options.scenario, online=options.online, noise=options.noise, more_settings=settings)
    results = summary(options.scenario, runner(trial, range(options.seed, options.seed + options.runs)))
    if options.json:
        terminal.print_json(results)
    else:
        _show(results)
    return 0


def _percent(part: float | None, digits: str = ".2g") -> str:
    return "-" if part is None else f"{100 * part:{digits}}%"


def _show(results: dict[str, Any]) -> None:
    title = f"{results['scenario']}: {results['runs']} trials. Errors are over mass, radius of gyration or largest moment."
    table = terminal.table(title, "parameter", "determined", "bias", "spread", "reported sigma", "worst", "in the 95% interval")
    for name, each in results["parameters"].items():
        errors = (_percent(each[key]) for key in ("bias", "spread", "sigma", "worst"))
        table.add_row(name, str(each["determined"]), *errors, _percent(each["coverage"], ".1f"))
    pooled, lowest = (_percent(results[key], ".1f") for key in ("coverage", "lowest_coverage"))
    seeds = f" (seeds {', '.join(map(str, results['failures']))})" if results["failures"] else ""
    terminal.show(
        table,
        f"The links' 95% intervals hold the truth {pooled} of the time; the lowest parameter's, {lowest}.",
        f"Failures (no answer, or over 6 sigmas off): {len(results['failures'])}{seeds}",
    )
