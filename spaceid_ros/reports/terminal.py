"""What the commands show. Results go to standard output; progress and warnings go to standard error."""

import json
import math
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from spaceid_ros.estimation.quick_look.diagnosis import setting_line
from spaceid_ros.estimation.results.budget import Budget
from spaceid_ros.estimation.results.estimate import MISFIT, NO_EXCITATION, UNITS, BodyEstimate, Estimate
from spaceid_ros.model.spatial import Array
from spaceid_ros.settings import PARAMETER_NAMES
from spaceid_ros.signals.faults import COUNTED, FaultLog

if TYPE_CHECKING:
    from rich.table import Table

BUDGET_TITLE = "error budget: the shares of each variance. Measure or improve the first source to gain the most."
_SOURCES_SHOWN = 3
_GAINS = ("gains", "scale", "range")  # extras whose nominal value is 1
VERDICTS = {
    NO_EXCITATION: "The motion determines nothing. Move the joints or fire thrusters; 'spaceid plan' shows how.",
    MISFIT: "The data do not fit the model. Do not use these values.",
}


def print_json(document: Any) -> None:
    """Print strict JSON to standard output."""
    print(json.dumps(document, indent=1, allow_nan=False))


def warn(text: str) -> None:
    """Print a warning to standard error."""
    print(f"warning: {text}", file=sys.stderr)


def note(text: str) -> None:
    """Print a note to standard error."""
    print(f"note: {text}", file=sys.stderr)


def report_faults(log: FaultLog) -> None:
    """Print the log's warnings, and its count of each kind of bad data."""
    for text in log.warnings:
        warn(text)
    for kind, number in log.counts.items():
        if number > 0:
            note(f"{COUNTED[kind]}: {number}")


@contextmanager
def progress(label: str, total: float) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes how much is done.

    It shows a bar on a terminal, and a line for each quarter elsewhere.
    """
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(label, total=total)
            yield lambda done: bar.update(task, completed=done)
        return
    shown = 0

    def show(done: float) -> None:
        nonlocal shown
        if (quarter := int(4 * done / max(total, 1e-300))) > shown:
            print(f"{label}: {min(25 * quarter, 100)}%", file=sys.stderr)
        shown = quarter

    yield show


def table(title: str, *headers: str) -> "Table":
    """Return a table whose first column is on the left and the rest on the right.

    Cells are plain text, never markup.
    """
    from rich import box
    from rich.table import Table

    made = Table(
        title=title, title_justify="left", title_style="bold", box=box.SIMPLE_HEAD, pad_edge=False, min_width=len(title)
    )
    for index, header in enumerate(headers):
        made.add_column(header, justify="right" if index and header not in ("", "unit") else "left", overflow="fold")
    return made


def show(*things: Any) -> None:
    """Print texts and tables to standard output. Nothing in them is taken as markup."""
    from rich.console import Console

    console = Console(markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else 120)
    for thing in things:
        console.print(thing)


def with_sigma(value: float, sigma: float) -> tuple[str, str]:
    """Return a value and its sigma as text, both to the second digit of the sigma."""
    if not math.isfinite(sigma):
        return f"{value:.4g}", "no bound"
    if not sigma:
        return f"{value:.6g}", "fixed"
    digits = min(max(1 - math.floor(math.log10(sigma)), 0), 12)
    return f"{round(value, digits) + 0.0:.{digits}f}", f"± {sigma:.{digits}f}"


def body_table(title: str, body: BodyEstimate, truth: Array | None = None) -> "Table":
    """Return the table of one body's ten values, beside the true ones if those are known."""
    made = table(title, "parameter", "value", "sigma", *["truth"] * (truth is not None), "unit", "")
    for index, name in enumerate(PARAMETER_NAMES):
        value, sigma = with_sigma(body.value[index], body.sigma[index])
        true = [] if truth is None else [with_sigma(truth[index], body.sigma[index])[0]]
        made.add_row(name, value, sigma, *true, UNITS[index], "" if body.determined[index] else "undetermined")
    return made


def budget_rows(estimate: Estimate, budget: Budget) -> list[tuple[str, str]]:
    """Return the sources of the variance of each link's mass, and of the worst value of its centre and inertia."""
    rows = []
    for link, shares in budget.items():
        body = estimate.bodies[link]
        for group in (slice(0, 1), slice(1, 4), slice(4, 10)):
            sigma = np.where(body.bounded, body.sigma, 0.0)[group]
            name = PARAMETER_NAMES[group][int(sigma.argmax())]
            if sigma.any():
                largest = list(shares[name].items())[:_SOURCES_SHOWN]
                rows.append((f"{link} {name}", "; ".join(f"{share:.0%} {source}" for source, share in largest)))
    return rows


def show_estimate(estimate: Estimate, truth: Mapping[str, Array] | None = None, budget: Budget | None = None) -> None:
    """Print an estimate: its bodies, its error budget, and its verdict."""
    tables = [body_table(name, body, truth[name] if truth else None) for name, body in estimate.bodies.items()]
    if not truth:
        tables.append(body_table("system (the whole robot, in the base's frame)", estimate.system))
    if rows := budget_rows(estimate, budget or {}):
        tables.append(sources := table(BUDGET_TITLE, "sigma of", ""))
        for row in rows:
            sources.add_row(*row)
    telling = {
        name: (value, sigma)
        for name, (value, sigma) in estimate.extras.items()
        if abs(value - any(word in name for word in _GAINS)) > 4 * sigma
    }
    if telling and not truth and estimate.status != MISFIT:
        tables.append(also := table("also found, in SI units", "quantity", "value", "sigma"))
        for name, (value, sigma) in telling.items():
            also.add_row(name, *(with_sigma(value, sigma) if sigma else (f"{value:.3g}", "")))
    figures = (
        f"residual {estimate.normalised_residual:.3g} times the noise, condition number {estimate.condition_number:.3g}"
    )
    show(*tables, f"status: {estimate.status} ({figures})")
    if estimate.status in VERDICTS:
        show(VERDICTS[estimate.status], *(f"- {cause}" for cause in estimate.causes))
    if estimate.suggested_settings:
        show("Put this under 'ros__parameters' in the settings, and run again:")
        for key, value in estimate.suggested_settings.items():
            print(f"    {setting_line(key, value)}")  # never wrapped, so that it can be pasted
