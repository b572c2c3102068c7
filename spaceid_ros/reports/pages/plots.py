"""The pages' plots, as SVG. No name from a user's file is drawn: those stand in the headings."""

from collections.abc import Mapping, Sequence
from io import BytesIO
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from spaceid_ros.estimation.results.estimate import UNITS
from spaceid_ros.estimation.validation.traces import Trace
from spaceid_ros.model import inertial
from spaceid_ros.model.spatial import Array
from spaceid_ros.settings import PARAMETER_NAMES

_BLUE = "#1f5fa8"
_ORANGE = "#d9730d"
_AMBER = "#f3b56b"
_GREY = "#8a94a3"
_GREEN = "#1b7f4b"
_STYLE: Any = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 6),
    "legend.frameon": False,
    "svg.hashsalt": "spaceid",  # the same data give the same file
    "text.usetex": False,
}
_WIDTH = 10.4  # inches
_LEGEND = 0.25  # inches
_MOST_POINTS = 1500  # in a line
_TIME = "time in the recording (s)"


def _grid(rows: int, columns: int, height: float) -> tuple[Figure, Any]:
    layout = ConstrainedLayoutEngine(h_pad=0.07, w_pad=0.07, rect=(0, 0, 1, 1 - _LEGEND / height))
    figure = Figure(figsize=(_WIDTH, height), layout=layout)
    return figure, figure.subplots(rows, columns, squeeze=False).ravel()


def _svg(figure: Figure) -> bytes:
    """With one legend, above the panels, for all that has a label."""
    entries = {
        label: handle for axes in figure.axes for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(list(entries.values()), list(entries), loc="upper right", ncols=len(entries))
    figure.savefig(buffer := BytesIO(), format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return buffer.getvalue()


@rc_context(_STYLE)
def history(times: Array, values: Array, sigmas: Array, final: Array) -> bytes:
    """Plot one body's ten values over time. The scale suits the later three quarters, which the start would flatten."""
    figure, panels = _grid(3, 4, 5.8)
    shown = np.unique(np.r_[np.arange(0, len(times), len(times) // _MOST_POINTS + 1), len(times) - 1])
    times = times[shown]
    values = values[shown]
    sigmas = sigmas[shown]
    sizes = inertial.sizes(final)
    late = times >= times[0] + 0.25 * (times[-1] - times[0])
    for index, place in enumerate((0, 1, 2, 3, 4, 8, 9, 5, 10, 6)):
        axes = panels[place]
        value = values[:, index]
        bounded = np.isfinite(sigmas[:, index])
        band = np.where(bounded, 2 * sigmas[:, index], np.nan)
        axes.fill_between(times, value - band, value + band, color=_BLUE, alpha=0.22, linewidth=0, label="± 2 sigma")
        axes.plot(times, value, ":", color=_GREY, marker="." * (len(times) < 3), label="no bound yet")
        axes.plot(times, np.where(bounded, value, np.nan), color=_BLUE, linewidth=1.3, label="online estimate")
        axes.axhline(final[index], color=_ORANGE, linewidth=1, linestyle="--", label="value in the table")
        chosen = late & bounded if (late & bounded).any() else late
        reach = np.r_[(value + np.nan_to_num([-band, band]))[:, chosen].ravel(), final[index]]
        margin = 0.1 * np.ptp(reach) if np.ptp(reach) > 1e-9 * sizes[index] else 0.01 * sizes[index]
        axes.set(ylim=(reach.min() - margin, reach.max() + margin), xlabel="time (s)")
        axes.set_ylabel(f"{PARAMETER_NAMES[index]} ({UNITS[index]})")
    for place in (7, 11):
        panels[place].remove()
    return _svg(figure)


def _thinned(trace: Trace) -> slice:
    return slice(None, None, len(trace.times) // _MOST_POINTS + 1)


@rc_context(_STYLE)
def signals(trace: Trace, unit: str) -> bytes:
    """Plot each axis of a channel, measured and predicted."""
    figure, panels = _grid(1, 3, 2.3)
    times, measured, predicted = (each[_thinned(trace)] for each in (trace.times, trace.measured, trace.predicted))
    for axes, name, seen, told in zip(panels, "xyz", measured.T, predicted.T, strict=True):
        style = {"marker": "o", "linestyle": "", "markersize": 3} if len(times) < 50 else {"linewidth": 3}
        axes.plot(times, seen, color=_AMBER, label="measured", **style)
        axes.plot(times, told, color=_BLUE, linewidth=0.9, label="predicted")
        axes.set(xlabel=_TIME, ylabel=f"{name} ({unit})")
    return _svg(figure)


@rc_context(_STYLE)
def residuals(traces: Mapping[str, tuple[Trace, str]]) -> bytes:
    """Plot a panel for each signal, by its label, with its unit."""
    columns = min(len(traces), 2)
    rows = -(-len(traces) // columns)
    figure, panels = _grid(rows, columns, 0.3 + 2.1 * rows)
    for axes, (label, (trace, unit)) in zip(panels, traces.items(), strict=False):
        shown = _thinned(trace)
        band = 2 * trace.figures()["noise"]
        for name, colour, errors in zip("xyz", (_BLUE, _ORANGE, _GREEN), trace.errors[shown].T, strict=True):
            axes.plot(trace.times[shown], errors, color=colour, linewidth=0.6, alpha=0.75, label=name)
        for level in (-band, band):
            axes.axhline(level, color="black", linestyle="--", linewidth=0.9, label="± 2 sigma of the noise")
        axes.set(xlabel=_TIME, ylabel=f"residual ({unit})", title=label)
    for axes in panels[len(traces) :]:
        axes.remove()
    return _svg(figure)


@rc_context(_STYLE)
def trials(errors: Array, sigmas: Array, coverage: Array) -> bytes:
    """Plot one body's errors and reported sigmas over their sizes: (trials, 10), and NaN where not determined."""
    figure, (left, right) = _grid(1, 2, 2.9)
    counts = np.isfinite(errors).sum(axis=0)
    places = np.arange(10)
    shown = errors[:300]
    left.plot(
        (places + np.linspace(-0.25, 0.25, len(shown))[:, None]).ravel(),
        100 * shown.ravel(),
        ".",
        color=_BLUE,
        markersize=3,
        label="a trial",
    )
    band = 200 * np.sqrt(np.nansum(sigmas**2, axis=0) / np.maximum(counts, 1))
    left.bar(places, 2 * band, 0.75, -band, color=_BLUE, alpha=0.2, label="± 2 reported sigma")
    left.use_sticky_edges = False
    left.set_ylabel("error (% of its size)")
    right.plot(places, 100 * coverage, "o", color=_GREEN, markersize=5, clip_on=False)
    right.axhline(95, color="black", linestyle="--", linewidth=0.9, label="95%")
    right.set(ylabel="truth in the 95% interval (%)", ylim=(min(75, 100 * np.nanmin(coverage) - 5), 101))
    for axes in (left, right):
        axes.set_xticks(places, PARAMETER_NAMES, rotation=35)
        axes.set_xlim(-0.6, 9.6)
    return _svg(figure)


@rc_context(_STYLE)
def histogram(ratios: Array) -> bytes:
    """Plot the errors over their own sigmas. Those beyond six stand in the outermost bars."""
    figure, (axes,) = _grid(1, 1, 2.6)
    axes.hist(
        np.clip(ratios, -5.9, 5.9),
        np.linspace(-6, 6, 49).tolist(),
        density=True,
        color=_BLUE,
        alpha=0.5,
        label="all values",
    )
    line = np.linspace(-6, 6, 200)
    axes.plot(line, np.exp(-(line**2) / 2) / np.sqrt(2 * np.pi), color="black", linewidth=1, label="true error bars")
    axes.set(xlabel="error (reported sigmas)", ylabel="density (per sigma)")
    return _svg(figure)


@rc_context(_STYLE)
def by_seed(seeds: Sequence[int], panels: Mapping[str, Mapping[str, Array]]) -> bytes:
    """Plot a panel for each quantity, by its axis label, with a named series for each way of running the trials."""
    figure, grid = _grid(1, len(panels), 2.8)
    for axes, (label, series) in zip(grid, panels.items(), strict=True):
        for (name, values), colour, marker in zip(series.items(), (_ORANGE, _BLUE, _GREEN), "so+", strict=False):
            axes.plot(seeds, values, marker, color=colour, markersize=4, label=name, clip_on=False)
        axes.set(xlabel="seed", ylabel=label, ylim=(0, None))
        axes.locator_params("x", integer=True, min_n_ticks=1)
    return _svg(figure)
