"""`spaceid campaign`."""

import argparse
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from spaceid_ros.cli.demo import CAPTURE, add_scenario_arguments, chosen_errors, chosen_settings
from spaceid_ros.cli.inputs import whole_number
from spaceid_ros.cli.parallel import run_trials
from spaceid_ros.errors import InputError
from spaceid_ros.files.text import check_writable
from spaceid_ros.reports import terminal
from spaceid_ros.reports.text.campaign import HEADERS, conclusions, rows
from spaceid_ros.sim.campaign import run_trial, summary
from spaceid_ros.sim.fault_campaign import OUTCOMES, fault_summary, run_fault_trial


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    add_scenario_arguments(parser, default=None)
    parser.add_argument("--runs", type=whole_number, required=True, metavar="N", help="the number of trials")
    parser.add_argument(
        "--online", action="store_true", help="judge the causal estimate, not the fit of each whole run"
    )
    parser.add_argument("--faults", action="store_true", help="give each trial's drivers one or two drawn faults")
    parser.add_argument(
        "--workers", type=whole_number, default=0, metavar="N", help="local processes (default: one a core)"
    )
    parser.add_argument(
        "--cluster", default="", metavar="ADDRESS", help="a Dask scheduler, such as tcp://127.0.0.1:8786"
    )
    parser.add_argument("--report", type=Path, metavar="FILE.html", help="write the results as one page")


def run(options: argparse.Namespace) -> int:
    """Run the command, and return its exit status."""
    settings = chosen_settings(options)
    if not options.runs:
        raise InputError("--runs must be at least 1.")
    if options.faults and (options.report or options.scenario == CAPTURE):
        raise InputError("--faults goes with neither --report nor the scenario 'capture'.")
    if options.report:
        check_writable(options.report)
    trials: list[Any] = []

    def runner(trial: Callable[[int], Any], seeds: Sequence[int]) -> list[Any]:
        trials.extend(run_trials(trial, seeds, options.workers, options.cluster))
        return trials

    if options.scenario == CAPTURE:
        from spaceid_ros.cli import capture

        capture.campaign(options, runner)
    else:
        trial = partial(
            run_fault_trial if options.faults else run_trial,
            options.scenario,
            online=options.online,
            noise=options.noise,
            more_settings=settings,
            built=chosen_errors(options),
        )
        summarise, show = (fault_summary, _show_faults) if options.faults else (summary, _show)
        results = summarise(options.scenario, runner(trial, range(options.seed, options.seed + options.runs)))
        (terminal.print_json if options.json else show)(results)
    if options.report:
        from spaceid_ros.reports.pages.campaign import write_campaign, write_capture_campaign

        (write_capture_campaign if options.scenario == CAPTURE else write_campaign)(options, trials)
    return 0


def _show(results: dict[str, Any]) -> None:
    title = (
        f"{results['scenario']}: {results['runs']} trials. Errors are over mass, radius of gyration or largest moment."
    )
    table = terminal.table(title, *HEADERS)
    for row in rows(results):
        table.add_row(*row)
    terminal.show(table, *conclusions(results))


def _show_faults(results: dict[str, Any]) -> None:
    table = terminal.table(f"{results['scenario']}: {results['runs']} trials with faults.", "fault", *OUTCOMES)
    for fault, counts in (*results["by_fault"].items(), ("all trials", results["outcomes"])):
        table.add_row(fault, *map(str, counts.values()))
    legend = [f"{outcome}: {meaning}." for outcome, meaning in OUTCOMES.items() if results["outcomes"][outcome]]
    seeds = [f"{trial['seed']} ({trial['outcome']})" for trial in results["not_usable"]]
    terminal.show(table, *legend, f"Seeds without a usable answer: {', '.join(seeds) or 'none'}.")
