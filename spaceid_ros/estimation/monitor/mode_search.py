"""Finds soft modes: a peak in the residuals' spectrum that a mode explains better than noise does."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spaceid_ros.estimation.components.mass import soft_modes
from spaceid_ros.estimation.dynamics.component import Mode
from spaceid_ros.estimation.monitor.consistency import is_disturbed, judge
from spaceid_ros.estimation.running.window import Window
from spaceid_ros.estimation.solver.fit import Fit, Tuning
from spaceid_ros.estimation.solver.linearisation import Linearisation
from spaceid_ros.model.spatial import Array, rms
from spaceid_ros.signals.channels import CHANNELS

_EVIDENCE = 12.0  # the log likelihood that a mode must gain over a disturbance
_EXPLAINING = 3.0  # log likelihood for each interval: the residual of each axis shrinks e times
_FEWEST_CYCLES = 5.0  # in the window; a slower swing cannot be told from a disturbance
_SHORTEST = 8.0  # s of data
_READINGS_PER_CYCLE = 4.0  # at least, or the peak may be an alias
_PEAK = 9.0  # times the median power; white noise on three axes comes this far once in 10⁸
_MEAN_POWER = 1.12  # of such noise, over its median
_BAND = 2.0  # a peak is measured against the frequencies within this factor
_RINGING = 3.0  # a new mode may ring at first by this many times the early residuals
_SHIFTS = 5  # steps of the mean shift
_LEFT_OVER = 0.4  # of the disturbances' levels, where a mode explains much of them but not all
_NEGLIGIBLE = 1e-3  # of the base's varying rate
_APART = 0.08  # of its frequency, that a new mode lies from every other
_PEAK_WIDTH = 2 * _APART  # of a frequency, within which power belongs to one peak
_EARLY_PARTS = 10  # the first of so many parts of the residuals shows the ringing at the start
_FEWEST_READINGS = 40  # for a spectrum
_MOST_SLOTS = 4  # for each reading, which bounds the grid of times across gaps
_PADDING = 4  # times the data's length, for a finer grid of frequencies


class _Peaks(NamedTuple):
    """Frequencies, in Hz."""

    strongest: list[float]  # the one with the most power, if there is any
    clearest: list[float]  # all, by their power over the power around them
    clear: list[float]  # those that stand out even from that, as gears' broad noise does not, and are strong


def with_modes(window: Window, most_steps: int, tunings: int, must_converge: bool) -> Window:
    """Return the window with every further mode that its last fit asks for, and refitted with them; or else itself."""
    while (softer := _with_another_mode(window)) is not None:
        softer.refit(most_steps, tunings)
        if _is_astray(softer, window, must_converge):
            break
        window = softer
    return window


def _is_astray(softer: Window, before: Window, must_converge: bool) -> bool:
    """Say whether one more mode has spoilt a sound fit. A true one explains errors of calibration, and needs none."""
    assert softer.fit is not None and before.fit is not None
    new = judge(softer.fit)
    old = judge(before.fit)
    is_worse = bool(new.causes) or len(new.findings) > len(old.findings) or (must_converge and not softer.converged)
    return is_worse and not old.causes


def _with_another_mode(window: Window) -> Window | None:
    """Return the window with one more mode, not yet refitted, if its last fit asks for one."""
    fit = window.fit
    problem = window.problem
    settings = problem.settings
    if fit is None or not fit.weighted or settings.table.enabled:
        return None
    span = fit.linearisation.span
    if (
        len(problem.modes) >= len(settings.modes.frequencies) + settings.modes.search
        or span.durations.sum() < _SHORTEST
    ):
        return None
    calm = replace(fit.tuning, levels={})
    lower = replace(calm, levels={name: _LEFT_OVER * each for name, each in fit.tuning.levels.items()})
    rigid = fit.retuned(calm) if fit.tuning.levels else fit
    disturbed = is_disturbed(fit)
    modes = _candidates(fit, rigid) if disturbed else _modes(_peaks(rigid).clear[:1], rigid)
    if not modes or _is_negligible(rigid):
        return None
    without = max(each.log_likelihood for each in (fit, fit.retuned(lower), rigid))
    trials = [_tried(window, fit, (lower, calm), mode) for mode in modes]
    likelihood, best = max(trials, key=lambda each: each[0])
    # A mode gains a little from any error of the model, and from any rattle. To replace either, it must explain most.
    must_explain = bool(judge(fit).causes) or not disturbed
    needed = _EVIDENCE + _EXPLAINING * len(span) * must_explain
    return best if likelihood - without > needed else None


def _is_negligible(rigid: Fit) -> bool:
    """Say whether the residuals are so small beside the motion that they may be the error of the integration."""
    name, errors = next(iter(rigid.least_errors.items()))
    trajectory = rigid.linearisation.trajectory
    return CHANNELS[name].unit == "rad/s" and rms(errors) < _NEGLIGIBLE * rms(trajectory.rate.std(axis=0))


def _tried(window: Window, fit: Fit, calmer: Iterable[Tuning], mode: Mode) -> tuple[float, Window]:
    """Return the log likelihood with a mode, under the fit's tuning or the best of the others, and its window."""
    trial = window.copy()
    trial.cover(window.problem.with_mode(mode))
    prior = trial.prior.about(trial.constants)
    linearisation = Linearisation(trial.batch, trial.batch.trajectory(trial.problem, prior.constants), prior)
    noisy = Fit(linearisation, fit.weighted, fit.tuning, fit.knowledge, trial.constants)
    grown = (each.with_grown_tolerances(()) for each in (noisy, *map(noisy.retuned, calmer)))
    best = max(grown, key=lambda each: each.log_likelihood)
    names = soft_modes.names_of(len(window.problem.modes))
    place = trial.problem.place
    is_soft = (
        abs(best.step.changes[:, place[names.state]]).max() < soft_modes.MOST_RINGING
        and abs(best.step.constants[place[names.mass]]).max() < soft_modes.MOST_MASS
    )
    trial.tuning = best.tuning
    return (best.log_likelihood if is_soft else -np.inf), trial


def _candidates(fit: Fit, rigid: Fit) -> list[Mode]:
    """Return a few modes to try. The fit's disturbances hide slow ones, and without them the quick ones drown."""
    peaks = _peaks(rigid)
    chosen: list[float] = []
    for frequency in (*peaks.clearest[:1], *_peaks(fit).clearest[:2], *peaks.strongest):
        if all(abs(frequency / each - 1) > _PEAK_WIDTH for each in chosen):
            chosen.append(frequency)
    return _modes(chosen, rigid)


def _modes(frequencies: Iterable[float], rigid: Fit) -> list[Mode]:
    errors = next(iter(rigid.least_errors.values()))
    return [Mode(frequency, _RINGING * rms(errors[: len(errors) // _EARLY_PARTS])) for frequency in frequencies]


def _peaks(fit: Fit) -> _Peaks:
    """Return the peaks in the spectrum of the first channel's residuals."""
    name, errors = next(iter(fit.least_errors.items()))
    span = fit.linearisation.span
    times = (np.cumsum(span.steps) - span.steps)[span.readings[name].node]
    if len(times) < _FEWEST_READINGS or not (period := float(np.median(np.diff(times)))) > 0:
        return _Peaks([], [], [])
    slots = np.round(times / max(period, times[-1] / (_MOST_SLOTS * len(times)))).astype(int)
    regular = np.zeros((_PADDING * (slots[-1] + 1), 3))
    np.add.at(regular, slots, np.where(fit.weighted[name].kept[:, None], errors, 0.0))
    power = np.square(abs(np.fft.rfft(regular, axis=0))).sum(axis=1)
    frequencies = np.fft.rfftfreq(len(regular), times[-1] / slots[-1])
    possible = (frequencies > _FEWEST_CYCLES / times[-1]) & (frequencies < 1 / (_READINGS_PER_CYCLE * period))
    for known in fit.linearisation.problem.modes:
        possible &= abs(frequencies / known.frequency - 1) > _APART
    is_peak = np.r_[False, (power[1:-1] > power[:-2]) & (power[1:-1] > power[2:]), False]
    peaks = np.flatnonzero(possible & is_peak & (power > _PEAK * np.median(power)))
    around = [np.median(power[_band(peak)]) for peak in peaks]
    by_power = peaks[np.argsort(-power[peaks])]
    by_clearness = peaks[np.argsort(-power[peaks] / around)]
    centres = [_centre(frequencies, power * possible, frequency) for frequency in frequencies[by_power[:1]]]
    # By Parseval's theorem, this gives the χ² in a band. A mode that explained all of it would gain half as much.
    to_squares = 2 * np.square(fit.weighted[name].weights).mean() / len(regular)
    excess = power - _MEAN_POWER * np.median(power)
    clear = [
        float(frequencies[peak])
        for peak in by_clearness[: np.count_nonzero(power[peaks] > _PEAK * np.array(around))]
        if to_squares * excess[_band(peak)].sum() > _EXPLAINING * len(span)
    ]
    return _Peaks(centres, frequencies[by_clearness].tolist(), clear)


def _band(peak: int | np.integer) -> slice:
    return slice(round(peak / _BAND), round(peak * _BAND) + 1)


def _centre(frequencies: Array, power: Array, frequency: float) -> float:
    """Return the centre of the power around a peak, by mean shift. The arm's own tones split a mode's peak."""
    for _ in range(_SHIFTS):
        near = abs(frequencies / frequency - 1) < _PEAK_WIDTH
        frequency = float(np.average(frequencies[near], weights=power[near] ** 2))
    return frequency
