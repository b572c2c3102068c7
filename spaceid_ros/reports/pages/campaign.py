"""The pages of `spaceid campaign --report`."""

from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import numpy as np

from spaceid_ros.reports.pages import plots
from spaceid_ros.reports.pages.page import BAD, DOUBTFUL, GOOD, Page
from spaceid_ros.reports.pages.recording import add_inputs
from spaceid_ros.reports.text.campaign import HEADERS, conclusions, rows
from spaceid_ros.settings import PARAMETER_NAMES
from spaceid_ros.sim.campaign import Trial, summary
from spaceid_ros.sim.capture import trials as capture_trials
from spaceid_ros.sim.scenarios import SCENARIOS

_HONEST = (0.90, 0.99)  # the pooled coverage of the 95% intervals
_LOWEST = 0.85  # and that of each parameter
_FEW = 50  # trials, below which chance alone may put the coverage outside those


def _verdict(results: dict[str, Any]) -> tuple[str, str]:
    pooled = results["coverage"]
    runs = results["runs"]
    if failures := len(results["failures"]):
        return BAD, f"{failures} of {runs} trials failed."
    if pooled is None:
        return DOUBTFUL, "No trial determined any value of an unknown link."
    if runs < _FEW:
        return DOUBTFUL, f"No trial failed. It takes {_FEW} or more to judge the error bars."
    often = (each for each in results["parameters"].values() if each["determined"] >= _FEW)
    if pooled < _HONEST[0] or any(each["coverage"] < _LOWEST for each in often):
        return BAD, "No trial failed, but some error bars are too narrow."
    if pooled > _HONEST[1]:
        return DOUBTFUL, "No trial failed, and the error bars are wider than they need be."
    return GOOD, "No trial failed, and the error bars hold."


def write_campaign(options: Namespace, trials: Sequence[Trial]) -> None:
    """Write the page of a campaign of identifications."""
    results = summary(options.scenario, trials)
    page = Page(f"Campaign: {options.scenario}, {len(trials)} trials", *_verdict(results), conclusions(results))
    page.paragraph(" ".join(str(SCENARIOS[options.scenario].__doc__).split()))
    page.section("Errors", "Each is over mass, radius of gyration or largest moment, in the trials that determined it.")
    page.table("", HEADERS, rows(results), range(1, len(HEADERS)))
    counted = np.array([trial.determined & (trial.sigma > 0) for trial in trials])
    error, sigma = (np.where(counted, [getattr(t, key) / t.size for t in trials], np.nan) for key in ("error", "sigma"))
    if counted.any():
        page.section("Errors against error bars")
        for row, link in enumerate(trials[0].links):
            coverage = np.array(
                [results["parameters"][f"{link}.{name}"]["coverage"] for name in PARAMETER_NAMES], float
            )
            if counted[:, row].any():
                page.figure(link, plots.trials(error[:, row], sigma[:, row], coverage))
        page.figure("all errors, over their own sigmas", plots.histogram((error / sigma)[counted]))
    page.section("What is undetermined")
    missing = {name: len(trials) - each["determined"] for name, each in results["parameters"].items()}
    by_count = {
        count: [name for name in missing if missing[name] == count] for count in sorted(set(missing.values()) - {0})
    }
    lines = (f"In {count} of {len(trials)} trials: {', '.join(names)}" for count, names in by_count.items())
    page.items(lines, otherwise="Nothing: every trial determined every value.")
    more = {
        "estimate": "online" if options.online else "whole recording",
        "noise": f"{1 if options.noise is None else options.noise:g} times the scenario's",
        "changed settings": ", ".join(options.set) or "none",
    }
    _finish(page, options, more)


def write_capture_campaign(options: Namespace, outcomes: Sequence[capture_trials.Trial]) -> None:
    """Write the page of a campaign of captures."""
    results = capture_trials.summarise(outcomes)
    names = {model: f"{model.replace('_', '-')} model" for model in results["compared"]}
    runs = results["runs"]
    direct = results["direct"]
    trials = results["trials"]
    good = direct["reached"] == runs and not direct["broke_limit"]
    verdict = f"{direct['reached']} of {runs} cold starts reach the grasp, and {direct['broke_limit']} break a limit."
    worst = (
        f"At worst: {1e3 * direct['worst_position_error']:.1f} mm, "
        f"{np.degrees(direct['worst_orientation_error']):.1f}°, {direct['worst_seconds']:.0f} s."
    )
    page = Page(f"Campaign: capture, {runs} trials", GOOD if good else BAD, verdict, [worst])
    page.section(
        "What self-tuning gains", "The same trials after a survey motion, with a camera blackout: rms over the trials."
    )
    headers = ("model", "reached", "broke a limit", "mass error (%)", "path error (mm)", "after the blackout (mm)")
    scales = {"mass_error": 100, "path_error": 1e3, "blackout_error": 1e3}
    table = (
        [
            names[name],
            str(each["reached"]),
            str(each["broke_limit"]),
            *(f"{k * each[key]:.2f}" for key, k in scales.items()),
        ]
        for name, each in results["compared"].items()
    )
    page.table("", headers, table, range(1, len(headers)))

    def column(model: str, key: str, scale: float) -> np.ndarray:
        return scale * abs(np.array([trial[model][key] for trial in trials], float))

    seeds = [trial["seed"] for trial in trials]
    compared = {
        label: {names[model]: column(model, key, scale) for model in results["compared"]}
        for label, (key, scale) in zip(headers[3:], scales.items(), strict=True)
    }
    page.figure("each trial", plots.by_seed(seeds, compared))
    page.section("From a cold start")
    ends = {
        "time (s)": ("seconds", 1.0),
        "position error (mm)": ("position_error", 1e3),
        "orientation error (°)": ("orientation_error", 180 / np.pi),
    }
    panels = {label: {"a trial": column("direct", *each)} for label, each in ends.items()}
    page.figure("when the approach ends", plots.by_seed(seeds, panels))
    _finish(page, options, {})


def _finish(page: Page, options: Namespace, more: dict[str, str]) -> None:
    add_inputs(
        page, {"scenario": options.scenario, "seeds": f"{options.seed} to {options.seed + options.runs - 1}", **more}
    )
    page.write(options.report)
