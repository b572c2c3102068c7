"""The pages of `identify --report` and `validate --report`."""

import hashlib
import platform
from argparse import Namespace
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from importlib import metadata
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from spaceid_ros.estimation.results.budget import Budget
from spaceid_ros.estimation.results.estimate import MISFIT, NO_EXCITATION, OK, UNITS, BodyEstimate, Estimate
from spaceid_ros.estimation.results.identifiability import how_to_determine
from spaceid_ros.estimation.validation.prediction import HORIZON, Validation
from spaceid_ros.files.model import Model
from spaceid_ros.reports import terminal
from spaceid_ros.reports.pages import plots
from spaceid_ros.reports.pages.page import BAD, DOUBTFUL, GOOD, Page
from spaceid_ros.reports.text import validation as validation_text
from spaceid_ros.schema import specs
from spaceid_ros.settings import PARAMETER_NAMES, Settings
from spaceid_ros.signals.channels import CHANNELS
from spaceid_ros.signals.faults import COUNTED, FaultLog

_TONES = {OK: GOOD, NO_EXCITATION: DOUBTFUL, MISFIT: BAD}
_SYSTEM = "system (the whole robot, in the base's frame)"
_REMARKS = {
    "position": ", less its steady drift",
    "orientation": ", from the first",
    "camera_orientation": ", from the first",
}


class History:
    """A watcher that keeps the unknown links' values and sigmas over time."""

    def __init__(self) -> None:
        self.times: list[float] = []
        self.rows: list[np.ndarray] = []

    def add(self, time: float, estimate: Estimate) -> None:
        """Keep the estimate of `time` seconds into the recording."""
        self.times.append(time)
        self.rows.append(np.array([(body.value, body.sigma) for body in estimate.bodies.values()]))


def write_identification(
    options: Namespace,
    model: Model,
    estimate: Estimate,
    log: FaultLog,
    history: History,
    check: Validation | None,
    budget: Budget,
) -> None:
    """Write the report of an identification.

    `check` is the prediction of the same recording from the estimate, where one could be made.
    """
    count = 10 * len(estimate.bodies)
    known = sum(int(body.determined.sum()) for body in estimate.bodies.values())
    fits = f"The data fit the model, and determine {'all' if known == count else f'{known} of the'} {count} values."
    tone = DOUBTFUL if estimate.status == OK and known < count else _TONES[estimate.status]
    page = Page(
        f"Identification: {model.robot.name}", tone, terminal.VERDICTS.get(estimate.status, fits), estimate.causes
    )
    page.section(
        "Estimates", "As in URDF: the centre of mass in the link's frame, and the inertia about it. ± is one sigma."
    )
    for name, body in (*estimate.bodies.items(), (_SYSTEM, estimate.system)):
        page.table(name, ("parameter", "value", "sigma", "unit", "determined"), _estimate_rows(body), range(1, 3))
    if estimate.extras and estimate.status != MISFIT:
        rows = (
            (name, *(terminal.with_sigma(*pair) if pair[1] else (f"{pair[0]:.3g}", "")))
            for name, pair in estimate.extras.items()
        )
        page.table("also found, in SI units", ("quantity", "value", "sigma"), rows, range(1, 3))
    page.paragraph(
        f"The fit's residual is {estimate.normalised_residual:.3g} times the noise, and its condition number is "
        f"{estimate.condition_number:.3g}."
    )
    if sources := terminal.budget_rows(estimate, budget):
        page.section("Error budget", "Measuring or improving the first source of a row narrows that sigma the most.")
        page.table("shares of the variance", ("sigma of", "sources"), sources)
    if history.times:
        page.section(
            "Over time", "What the node would have published at each moment. The first seconds may lie off the scale."
        )
        for (name, body), rows_of_body in zip(estimate.bodies.items(), np.swapaxes(history.rows, 0, 1), strict=True):
            page.figure(
                name, plots.history(np.array(history.times), rows_of_body[:, 0], rows_of_body[:, 1], body.value)
            )
    if check and check.channels:
        changed = " They stand for the whole recording, also before a capture or release." * bool(log.counts["changes"])
        _add_signals(page, check, f"The inertials are those above.{changed}")
        _add_errors(page, check)
    page.section("What is undetermined", "A value is determined where the data fix it to a tenth of its size.")
    open_values = (
        f"{name}: {', '.join(body.undetermined)}" for name, body in estimate.bodies.items() if body.undetermined
    )
    page.items(open_values, otherwise="Nothing: every value is determined.")
    if advice := how_to_determine(model.robot, model.settings, estimate, bool(check and check.fired)):
        page.paragraph("What would fix it:")
        page.items(advice)
    _finish(page, options, model, log, {"mode": "online" if options.online else "whole recording"})


def write_validation(options: Namespace, model: Model, result: Validation) -> None:
    """Write the page of `spaceid validate`."""
    verdict = validation_text.verdict(result)
    remarks = validation_text.remarks(result)
    page = Page(f"Validation: {model.robot.name}", _TONES[result.status], verdict, remarks)
    if result.channels:
        _add_errors(page, result)
        _add_signals(page, result, "The inertials are the URDF's.")
    _finish(page, options, model, result.log, {})


def _estimate_rows(body: BodyEstimate) -> Iterator[Sequence[str]]:
    for name, value, sigma, unit, known in zip(
        PARAMETER_NAMES, body.value, body.sigma, UNITS, body.determined, strict=True
    ):
        yield name, *terminal.with_sigma(value, sigma), unit, "yes" if known else "NO"


def _add_errors(page: Page, result: Validation) -> None:
    page.table(validation_text.TITLE, validation_text.HEADERS, validation_text.rows(result), range(1, 7))
    page.paragraph("'With disturbance' is the error over the noise once an outside wrench may be fitted too.")


def _add_signals(page: Page, result: Validation, whose: str) -> None:
    labels = {name: label for name, label in validation_text.LABELS.items() if name in result.channels}
    page.section(
        "Measured and predicted",
        f"{whose} Only the start state and the calibration are fitted, afresh at least every {HORIZON} s. "
        "The rest follows from the joints and the thrust. Outliers are left out.",
    )
    for name, label in labels.items():
        page.figure(label + _REMARKS.get(name, ""), plots.signals(result.channels[name], CHANNELS[name].unit))
    page.section("Residuals", "Where the model is right and nothing disturbs the robot, these are the sensors' noise.")
    traces = {label: (result.channels[name], CHANNELS[name].unit) for name, label in labels.items()}
    page.figure("measured minus predicted", plots.residuals(traces))


def _finish(page: Page, options: Namespace, model: Model, log: FaultLog, more: Mapping[str, str]) -> None:
    page.section("Data faults")
    counts = [f"{COUNTED[kind]}: {number}" for kind, number in log.counts.items() if number > 0]
    page.items([*log.warnings, *counts], otherwise="None was found.")
    end = f"{options.end:g} s" if np.isfinite(options.end) else "its end"
    inputs = {
        "bag": f"{options.bag}, from {options.start:g} s to {end}",
        "URDF": str(options.urdf),
        "URDF's SHA-256 (as UTF-8, xacro expanded)": hashlib.sha256(model.urdf.encode()).hexdigest(),
        "settings file": str(options.config),
    }
    add_inputs(page, {**inputs, **more})
    page.table("settings that differ from the defaults", ("setting", "value"), _changed(model.settings))
    page.write(options.report)


def add_inputs(page: Page, inputs: Mapping[str, str]) -> None:
    """Add the section that says from what, and by which version, the page was made."""
    page.section("Inputs and version")
    made = f"spaceid_ros {_version()}, Python {platform.python_version()}, NumPy {np.__version__}"
    page.table("", ("input", "value"), [*inputs.items(), ("made by", made)])


def _changed(settings: Settings) -> Iterator[tuple[str, str]]:
    for spec in specs(Settings):
        value = reduce(getattr, spec.key.split("."), settings)
        if value != spec.default and not spec.key.startswith(("node.", "controller.", "plan.")):
            yield spec.key, f"{', '.join(map(str, value)) if isinstance(value, tuple) else value} {spec.unit}"
    for prior in settings.priors:
        yield (
            f"prior.{prior.link}.{prior.parameter}",
            f"{'as in the URDF' if prior.value is None else prior.value} ± {prior.sigma:g}",
        )


def _version() -> str:
    if (manifest := Path(__file__).resolve().parents[3] / "package.xml").is_file():  # run from a checkout
        return str(ElementTree.parse(manifest).findtext("version"))
    try:
        return metadata.version("spaceid_ros")
    except metadata.PackageNotFoundError:
        return "(version unknown)"
