"""The peaks in the residuals' spectrum that may be soft modes."""

from typing import NamedTuple

import numpy as np

from spaceid_ros.estimation.dynamics.component import Mode
from spaceid_ros.estimation.solver.fit import Fit
from spaceid_ros.model.spatial import Array, rms
from spaceid_ros.signals.channels import CHANNELS

_EXPLAINING = 0.12  # log likelihood for each reading, which takes 8% off their χ²
_FEWEST_CYCLES = 3.0  # in the window; a slower swing cannot be told from a disturbance
_READINGS_PER_CYCLE = 4.0  # at least, or the peak may be an alias
_PEAK = 9.0  # times the median power; white noise on three axes comes this far once in 10⁸
_MEAN_POWER = 1.12  # of such noise, over its median
_BAND = 2.0  # a peak is measured against the frequencies within this factor
_RINGING = 3.0  # a new mode may ring at first by this many times the early residuals
_SHIFTS = 5  # steps of the mean shift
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


def explaining(fit: Fit) -> float:
    """Return the log likelihood that a mode gains if it explains much of the first channel's residuals."""
    return _EXPLAINING * len(next(iter(fit.least_errors.values())))


def suspected_modes(fit: Fit, rigid: Fit, is_thorough: bool) -> list[Mode]:
    """Return a few modes to try. `rigid` is the same fit without process noise.

    The fit's disturbances hide slow modes, and without them the quick ones drown. So a thorough search looks at both
    spectra, and any other takes only a peak that is clear and strong.
    """
    if _is_negligible(rigid):
        return []
    peaks = _peaks(rigid)
    found = [*peaks.clearest[:1], *_peaks(fit).clearest[:2], *peaks.strongest] if is_thorough else peaks.clear[:1]
    chosen: list[float] = []
    for frequency in found:
        if all(abs(frequency / each - 1) > _PEAK_WIDTH for each in chosen):
            chosen.append(frequency)
    errors = next(iter(rigid.least_errors.values()))
    return [Mode(frequency, _RINGING * rms(errors[: len(errors) // _EARLY_PARTS])) for frequency in chosen]


def _is_negligible(rigid: Fit) -> bool:
    """Say whether the residuals are so small beside the motion that they may be the error of the integration."""
    name, errors = next(iter(rigid.least_errors.items()))
    trajectory = rigid.linearisation.trajectory
    return CHANNELS[name].unit == "rad/s" and rms(errors) < _NEGLIGIBLE * rms(trajectory.rate.std(axis=0))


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
        if to_squares * excess[_band(peak)].sum() > explaining(fit)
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
